import * as Effect from "effect/Effect"
import { StoreError } from "../../../services/Errors.js"
import { messageOf } from "../../../services/values/Text.js"

/** Milliseconds that an operation waits for another connection's lock. */
export const LOCK_TIMEOUT = 30_000

const codeOf = (error: unknown): string => String((error as { code?: unknown } | null)?.code)

export const isLocked = (error: unknown): boolean => /^SQLITE_(BUSY|PROTOCOL)/.test(codeOf(error))

/** Short at first, since most locks are another worker's commit. */
export const retryDelay = (waited: number): number => Math.min(1 + waited / 50, 20)

export const notAStore = (location: string): StoreError =>
  new StoreError({
    reason: "incompatible",
    message: `${location} is not a jobscope store, and was left untouched. Check the path, or choose a new file.`,
  })

const advice = (cause: unknown): string => {
  const code = codeOf(cause)
  if (isLocked(cause)) return " Another process has held its lock for too long; end that transaction."
  if (code === "SQLITE_FULL" || code === "SQLITE_IOERR_WRITE") return " Free some disk space and try again."
  if (/^SQLITE_(CANTOPEN|READONLY)/.test(code)) return " The file and its folder must be writable."
  return code.startsWith("SQLITE_CORRUPT") ? " Restore it from a backup." : ""
}

export const toStoreError = (location: string, cause: unknown): StoreError => {
  if (cause instanceof StoreError) return cause
  if (codeOf(cause) === "SQLITE_NOTADB") return notAStore(location)
  const message = `The store ${location} is unavailable: ${messageOf(cause)}.${advice(cause)}`
  return new StoreError({ reason: "unavailable", message, cause })
}

/**
 * Runs `attempt` until the file is not locked. SQLite's own busy handler would block the event loop, and a test
 * clock says nothing about another process, so the waits are real timers.
 */
export const retryWhileLocked = <A>(
  location: string,
  lockTimeout: number,
  attempt: () => A,
): Effect.Effect<A, StoreError> =>
  Effect.async((resume) => {
    const since = performance.now()
    let timer: NodeJS.Timeout | undefined
    const tryOnce = (): void => {
      let outcome: Effect.Effect<A, StoreError>
      try {
        outcome = Effect.succeed(attempt())
      } catch (error) {
        const waited = performance.now() - since
        if (isLocked(error) && waited < lockTimeout) {
          timer = setTimeout(tryOnce, retryDelay(waited))
          return
        }
        outcome = Effect.fail(toStoreError(location, error))
      }
      resume(outcome)
    }
    tryOnce()
    return Effect.sync(() => clearTimeout(timer))
  })
