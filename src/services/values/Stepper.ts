import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Schedule from "effect/Schedule"
import * as ScheduleDecision from "effect/ScheduleDecision"
import * as ScheduleIntervals from "effect/ScheduleIntervals"

/** Takes one step of a schedule: the milliseconds to wait, or `undefined` when the schedule is done. */
export type Stepper<In, R> = (input: In) => Effect.Effect<number | undefined, never, R>

/** Unlike Effect's own driver it does not sleep, so a caller can wait on a shared timer, or for over 24 days. */
export const stepper = <In, R>(schedule: Schedule.Schedule<unknown, In, R>): Stepper<In, R> => {
  let state: unknown = schedule.initial
  return (input) =>
    Effect.flatMap(Clock.currentTimeMillis, (now) =>
      Effect.map(schedule.step(now, input, state), ([next, , decision]) => {
        state = next
        return ScheduleDecision.isDone(decision)
          ? undefined
          : Math.max(0, ScheduleIntervals.start(decision.intervals) - now)
      }),
    )
}
