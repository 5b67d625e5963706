// Ctrl-Z. Commands run in sessions of their own, so the terminal's signal reaches only this process.
import { closeSync, openSync } from "node:fs"
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { CommandRunner } from "./CommandRunner.js"

const LONGEST_TIMER = 2 ** 31 - 1

const hasTerminal = (): boolean => {
  try {
    closeSync(openSync("/dev/tty", "r"))
    return true
  } catch {
    return false
  }
}

/** A clock whose sleeps and monotonic time leave out the milliseconds that `lost` gives. */
const clockWithout = (lost: () => number): Clock.Clock => {
  const now = (): number => performance.now() - lost()
  const nanos = (): bigint => BigInt(Math.round(now() * 1e6))
  return {
    [Clock.ClockTypeId]: Clock.ClockTypeId,
    unsafeCurrentTimeMillis: Date.now,
    currentTimeMillis: Effect.sync(Date.now),
    unsafeCurrentTimeNanos: nanos,
    currentTimeNanos: Effect.sync(nanos),
    sleep: (duration) =>
      Effect.async((resume) => {
        const end = now() + Duration.toMillis(duration)
        const arm = (): NodeJS.Timeout => setTimeout(check, Math.min(Math.max(0, end - now()), LONGEST_TIMER))
        const check = (): void => {
          if (now() >= end) resume(Effect.void)
          else timer = arm()
        }
        let timer = arm()
        return Effect.sync(() => clearTimeout(timer))
      }),
  }
}

/** Suspends and resumes the commands together with this process. The clock that it gives stands still meanwhile. */
export const handle = (
  runner: CommandRunner,
  onSuspend: () => void,
): Effect.Effect<Clock.Clock, never, Scope.Scope> => {
  let lost = 0
  const stopSelf = (): void => {
    onSuspend()
    const from = performance.now()
    process.off("SIGTSTP", suspend)
    // The system drops SIGTSTP where no shell could resume this process. Without a terminal, someone sent it on purpose.
    // Either way, the call returns when the process goes on.
    process.kill(process.pid, hasTerminal() ? "SIGTSTP" : "SIGSTOP")
    process.on("SIGTSTP", suspend)
    lost += performance.now() - from
  }
  const suspend = (): void => runner.whileSuspended(stopSelf)
  return Effect.acquireRelease(
    Effect.sync(() => process.on("SIGTSTP", suspend)),
    () => Effect.sync(() => process.off("SIGTSTP", suspend)),
  ).pipe(Effect.as(clockWithout(() => lost)))
}
