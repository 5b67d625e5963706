import * as Schedule from "effect/Schedule"
import { InvalidOption, invalidOption } from "../../Errors.js"
import * as Policy from "../../Policy.js"
import type { DurationInput } from "../../values/Durations.js"
import * as Durations from "../../values/Durations.js"
import { integer, oneOf, onlyKnown } from "../../values/Options.js"
import type { PoolPolicy } from "./SharedTypes.js"

export interface Settings<R = never> {
  readonly policy: Policy.Resolved
  readonly key: Policy.Policy<unknown>["key"]
  /** With a schedule and no `attempts`, the schedule alone decides. */
  readonly attempts: number
  readonly schedule: Schedule.Schedule<unknown, unknown, R> | undefined
  readonly capacity: number
  readonly rejectWhenFull: boolean
  readonly drain: number
}

export const drainOf = (given: DurationInput): number => Durations.toMillis("drain", given, { endless: true })

/** Checks a pool's handler and options, apart from `resource` and the caller's `own`. Throws `InvalidOption`. */
export const resolve = <R = never>(
  handler: unknown,
  options: PoolPolicy<never> & { readonly backoff?: unknown; readonly finish?: unknown },
  own: ReadonlyArray<string> = [],
): Settings<R> => {
  const extra = ["capacity", "whenFull", "drain", "resource", "finish", ...own]
  if (typeof handler !== "function") throw invalidOption("handler", "a function", handler)
  onlyKnown(options, [...Policy.options, ...extra])
  const { backoff, capacity = 10_000, finish } = options
  const schedule = Schedule.isSchedule(backoff) ? (backoff as Schedule.Schedule<unknown, unknown, R>) : undefined
  const policy = Policy.resolve({ ...options, backoff: schedule ? undefined : (backoff as DurationInput) }, extra)
  if (finish !== undefined && typeof finish !== "function") throw invalidOption("finish", "a function", finish)
  if (finish !== undefined && policy.batch !== null) {
    throw new InvalidOption({ option: "finish", message: 'Options "finish" and "batch" were both given. Keep one.' })
  }
  return {
    policy,
    key: options.key as Settings["key"],
    attempts: schedule !== undefined && options.attempts === undefined ? Infinity : policy.attempts,
    schedule,
    capacity: capacity === Infinity ? capacity : integer("capacity", capacity, 0),
    rejectWhenFull: oneOf("whenFull", options.whenFull ?? "wait", ["wait", "reject"]) === "reject",
    drain: drainOf(options.drain ?? 30_000),
  }
}
