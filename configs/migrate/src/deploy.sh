. ./lib.sh

# Production is deployed by hand.
say "deployed to staging"
