package phase

import (
	"github.com/barnum/barnum/hooks"
	"github.com/barnum/barnum/queue/internal/machine"
)

// secrets are the run's, and those that the task's value puts into the step's env.
func (w *work) secrets() *hooks.Secrets {
	secrets := w.Scripts.Secrets()
	if w.step != nil {
		filled, _ := w.step.Fill(w.job.Input)
		secrets = secrets.With(filled.Env)
	}
	return secrets
}

func (w *work) hideSecrets() { HideSecrets(w.secrets(), &w.result) }

// HideSecrets masks all text in a result that is not data. The script runner has
// already masked stderr, but stdout had to be read as it was, and errors quote it.
func HideSecrets(secrets *hooks.Secrets, r *machine.Result) {
	if secrets.Empty() {
		return
	}
	if r.Failure != nil {
		// The failure may be the job's own, which the state machine still holds.
		masked := *r.Failure
		masked.Message = secrets.Mask(masked.Message)
		r.Failure = &masked
	}
	r.Fault, r.Explanation = secrets.Mask(r.Fault), secrets.Mask(r.Explanation)
	for _, output := range []*[]byte{&r.Log.Stdout, &r.Log.Stderr} {
		if len(*output) > 0 {
			*output = []byte(secrets.Mask(string(*output)))
		}
	}
	for _, warnings := range [][]string{r.Log.Warnings, r.RunWarnings} {
		for i := range warnings {
			warnings[i] = secrets.Mask(warnings[i])
		}
	}
}
