# The Debian package. .ci/release sets the variables, and runs nfpm in its staging folder.
name: barnum
arch: ${ARCH}
version: ${VERSION}
section: devel
priority: optional
maintainer: ${MAINTAINER}
description: |
  ${SUMMARY}
  A config names steps with typed inputs, and a queue on disk hands their
  tasks to agents or scripts. Finished work is never lost or repeated.
recommends: [git]
suggests: [jq]
contents:
  - {src: "${TARGET}/barnum", dst: /usr/bin/barnum, expand: true}
  - {src: "${TARGET}/THIRD-PARTY-NOTICES", dst: /usr/share/doc/barnum/THIRD-PARTY-NOTICES, expand: true}
  - {src: manual, dst: /usr/share/doc/barnum, type: tree}
  - {src: barnum.1.gz, dst: /usr/share/man/man1/barnum.1.gz}
  - {src: shell/completions/barnum.bash, dst: /usr/share/bash-completion/completions/barnum}
  - {src: shell/completions/barnum.zsh, dst: /usr/share/zsh/vendor-completions/_barnum}
  - {src: shell/completions/barnum.fish, dst: /usr/share/fish/vendor_completions.d/barnum.fish}
