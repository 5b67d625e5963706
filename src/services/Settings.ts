import * as Context from "effect/Context"
import { invalidOption } from "./Errors.js"
import type { DurationInput } from "./values/Durations.js"
import * as Durations from "./values/Durations.js"
import * as Limits from "./values/Limits.js"
import { onlyKnown } from "./values/Options.js"

/** What every store takes. */
export interface StoreOptions {
  /** How long a silent worker keeps its jobs. Default 15 s. */
  readonly lease?: DurationInput | undefined
  /** How long a closing worker lets its jobs run before it stops them and hands them back. Default 30 s. */
  readonly drain?: DurationInput | undefined
  /** Sizes past which input is refused. */
  readonly limits?: Partial<Limits.Limits> | undefined
  /** With `false`, a store that does not exist is an error. Default `true`. */
  readonly create?: boolean | undefined
}

/** `StoreOptions`, checked and with their defaults. Times are milliseconds. */
export interface Resolved {
  readonly lease: number
  readonly drain: number
  readonly limits: Limits.Limits
}

export class Settings extends Context.Tag("jobscope/Settings")<Settings, Resolved>() {}

/** The names in `StoreOptions`. */
export const storeOptions = ["lease", "drain", "limits", "create"] as const

const SHORTEST_LEASE = 100

/** `extra` names the driver's own options. Throws `InvalidOption`. */
export const resolve = (options: StoreOptions, extra: ReadonlyArray<string> = []): Resolved => {
  onlyKnown(options, [...storeOptions, ...extra])
  const lease = Math.ceil(Durations.toMillis("lease", options.lease ?? 15_000))
  if (lease < SHORTEST_LEASE) throw invalidOption("lease", `at least ${SHORTEST_LEASE}ms, such as "15s"`, options.lease)
  if (options.create !== undefined && typeof options.create !== "boolean") {
    throw invalidOption("create", "true or false", options.create)
  }
  return {
    lease,
    drain: Durations.toMillis("drain", options.drain ?? 30_000, { endless: true }),
    limits: Limits.resolve(options.limits),
  }
}
