package launch

import (
	"crypto/sha256"
	"encoding/hex"
	"os"
	"strings"
)

// TokenVar holds the user's token for the HTTP server.
const TokenVar = "BARNUM_TOKEN"

const scriptTokenPrefix = "barnum-script-"

// ScriptToken is what scripts and agents get in place of the user's token. The
// server takes it for everything but approving. A script's token is its own script token.
func ScriptToken(token string) string {
	if strings.HasPrefix(token, scriptTokenPrefix) {
		return token
	}
	sum := sha256.Sum256([]byte(scriptTokenPrefix + token))
	return scriptTokenPrefix + hex.EncodeToString(sum[:])
}

// TakeToken returns the user's token, and leaves only its ScriptToken in the
// environment, which everything that this process starts will inherit.
func TakeToken() string {
	token := strings.TrimSpace(os.Getenv(TokenVar))
	if token != "" {
		// Setenv fails only for a bad name or a NUL.
		_ = os.Setenv(TokenVar, ScriptToken(token))
	}
	return token
}
