package runner

// goroutinePool reuses goroutines: growing a new one's stack costs as much as a small filter.
type goroutinePool chan func()

func (p goroutinePool) do(work func()) {
	select {
	case p <- work:
	default:
		go func() {
			for more := true; more; work, more = <-p {
				work()
			}
		}()
	}
}
