/** The time within which a package manager passes a signal on. */
const ECHO = 500

/**
 * Calls `listener` once for each of `signals` that a person or a supervisor sends. Under `npx` or `npm run`, a Ctrl-C
 * arrives twice: from the terminal, which signals the whole process group, and from npm, which passes its own copy on.
 */
export const onEach = <Signal extends NodeJS.Signals>(
  signals: ReadonlyArray<Signal>,
  listener: (signal: Signal) => void,
): void => {
  const isWrapped = process.env.npm_lifecycle_script?.includes("jobscope") === true
  for (const signal of signals) {
    let heardAt = -Infinity
    process.on(signal, () => {
      const isEcho = isWrapped && performance.now() - heardAt < ECHO
      heardAt = isEcho ? -Infinity : performance.now()
      if (!isEcho) listener(signal)
    })
  }
}
