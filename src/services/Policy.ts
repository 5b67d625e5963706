import { InvalidOption, InvalidPayload, invalidOption, LimitExceeded } from "./Errors.js"
import type { DurationInput } from "./values/Durations.js"
import * as Durations from "./values/Durations.js"
import { NAME_BYTES } from "./values/Limits.js"
import { integer, oneOf, onlyKnown } from "./values/Options.js"
import * as Rate from "./values/Rate.js"
import { exceeds, isStorable, messageOf, show } from "./values/Text.js"

export type WhenBusy = "queue" | "skip" | "reject" | "replace"
export type OnChildFailure = "fail" | "collect"

/** A fixed number of slots, or a range that follows the load: a slot beyond `min` leaves after `idle` (30 s). */
export type Concurrency = number | { readonly min?: number; readonly max: number; readonly idle?: DurationInput }

/** A batch starts when it has `size` items, or when its oldest has waited `wait` (default: no wait). */
export interface Batch {
  readonly size: number
  readonly wait?: DurationInput | undefined
}

/** The wait after `attempt` (from 1) has failed with `error`. It is used as it is, without jitter. */
export type BackoffFunction = (attempt: number, error: unknown) => DurationInput

/** How attempts are run. A worker may override these for itself. */
export interface AttemptPolicy {
  /** Slots in this pool or worker. Default 10. */
  readonly concurrency?: Concurrency | undefined
  /** The longest attempt. Default: none. */
  readonly timeout?: DurationInput | undefined
  /** Time from asking a handler to stop to killing it, or calling it stuck. Default 5 s. */
  readonly grace?: DurationInput | undefined
  /** Tries in all. Default 1. */
  readonly attempts?: number | undefined
  /** The delay before the second attempt; it doubles each time, with jitter. Default 1 s. Or a function. */
  readonly backoff?: DurationInput | BackoffFunction | undefined
}

/** The one vocabulary of a pool, a job type, the config file and the flags. */
export interface Policy<Input> extends AttemptPolicy {
  /** The most jobs running at once, across all workers. */
  readonly limit?: number | undefined
  /** Jobs with one key start in order, `perKey` at a time; keys take turns. */
  readonly key?: ((input: Input) => string | number) | undefined
  /** Default 1. A function gives each job its own number, and is called when the job is added. */
  readonly perKey?: number | ((input: Input) => number) | undefined
  /** What an add does when its key (without `key`, its type) has `perKey` unfinished jobs. Default `queue`. */
  readonly whenBusy?: WhenBusy | undefined
  /** At most N starts in any such window, retries included: `"50/s"`, `"100/min"`, `"1/1200ms"`. */
  readonly rate?: string | undefined
  /** The same, for each key. */
  readonly keyRate?: string | undefined
  /** The handler takes a list and answers item by item. */
  readonly batch?: Batch | undefined
  /** `fail` (default) cancels the other children and fails the parent; `collect` lets all finish. */
  readonly onChildFailure?: OnChildFailure | undefined
  /** A job that has not started this long after it was due is cancelled, with reason `expired`. Default: never. */
  readonly expires?: DurationInput | undefined
}

export interface SlotRange {
  readonly min: number
  readonly max: number
  readonly idle: number
}

/** A checked policy with its defaults, as plain data. Times are milliseconds. */
export interface Resolved {
  readonly concurrency: SlotRange
  readonly timeout: number | null
  readonly grace: number
  readonly attempts: number
  readonly backoff: number | BackoffFunction
  readonly limit: number | null
  readonly perKey: number | ((input: never) => number)
  readonly whenBusy: WhenBusy
  readonly rate: Rate.Rate | null
  readonly keyRate: Rate.Rate | null
  readonly batch: { readonly size: number; readonly wait: number } | null
  readonly onChildFailure: OnChildFailure
  readonly expires: number | undefined
}

/** The names in `JobOptions`. */
export const jobOptions = ["delay", "at", "priority", "unique", "expires"] as const
export const attemptOptions = ["concurrency", "timeout", "grace", "attempts", "backoff"] as const
export const options = [
  ...attemptOptions,
  ...(["limit", "key", "perKey", "whenBusy", "rate", "keyRate", "batch", "onChildFailure", "expires"] as const),
] as const

/** `min` slots are all made at once, each with a fiber, whatever the load. */
const MOST_KEPT_SLOTS = 10_000

export const resolveConcurrency = (given: Concurrency): SlotRange => {
  if (typeof given !== "object") return { min: 0, max: integer("concurrency", given), idle: Infinity }
  onlyKnown(given, ["min", "max", "idle"], "concurrency")
  const max = integer("concurrency.max", given.max)
  return {
    min: integer("concurrency.min", given.min ?? 0, 0, Math.min(max, MOST_KEPT_SLOTS)),
    max,
    idle: Durations.toMillis("concurrency.idle", given.idle ?? 30_000, { endless: true }),
  }
}

export const DEFAULT_BACKOFF = 1000

export const resolveBackoff = (given: DurationInput | BackoffFunction): Resolved["backoff"] =>
  typeof given === "function" ? given : Durations.toMillis("backoff", given)

const resolveBatch = (given: Batch): Resolved["batch"] => {
  onlyKnown(given, ["size", "wait"], "batch")
  return {
    size: integer("batch.size", given.size, 1, 100_000),
    wait: Durations.toMillis("batch.wait", given.wait ?? 0),
  }
}

const resolveExpires = (given: DurationInput | undefined): number | undefined =>
  given === undefined ? undefined : Math.ceil(Durations.toMillis("expires", given, { positive: true, endless: true }))

/** Checks `policy`, which may also hold the caller's `extra` options. Throws `InvalidOption`. */
export const resolve = (policy: Policy<never>, extra: ReadonlyArray<string> = []): Resolved => {
  onlyKnown(policy, [...options, ...extra])
  const whenBusy = oneOf("whenBusy", policy.whenBusy ?? "queue", ["queue", "skip", "reject", "replace"])
  const timeout = Durations.toMillis("timeout", policy.timeout ?? Infinity, { positive: true, endless: true })
  const resolved: Resolved = {
    concurrency: resolveConcurrency(policy.concurrency ?? 10),
    timeout: timeout === Infinity ? null : timeout,
    grace: Durations.toMillis("grace", policy.grace ?? 5000),
    attempts: integer("attempts", policy.attempts ?? 1),
    backoff: resolveBackoff(policy.backoff ?? DEFAULT_BACKOFF),
    limit: policy.limit === undefined ? null : integer("limit", policy.limit),
    perKey: typeof policy.perKey === "function" ? policy.perKey : integer("perKey", policy.perKey ?? 1),
    whenBusy,
    rate: policy.rate === undefined ? null : Rate.parse("rate", policy.rate),
    keyRate: policy.keyRate === undefined ? null : Rate.parse("keyRate", policy.keyRate),
    batch: policy.batch === undefined ? null : resolveBatch(policy.batch),
    onChildFailure: oneOf("onChildFailure", policy.onChildFailure ?? "fail", ["fail", "collect"]),
    expires: resolveExpires(policy.expires),
  }
  if (policy.key === undefined) {
    if (policy.keyRate !== undefined) throw needsKey("keyRate", "rate")
    if (policy.perKey !== undefined && whenBusy === "queue") throw needsKey("perKey", "limit")
  } else if (typeof policy.key !== "function") {
    throw invalidOption("key", "a function from the payload to a string", policy.key)
  }
  return resolved
}

const needsKey = (option: string, instead: string): InvalidOption =>
  new InvalidOption({ option, message: `Option "${option}" needs "key". Add a key, or use "${instead}" for all jobs.` })

/** The key that all jobs of a type share when it has `whenBusy` and no `key`. It reads back as `null`. */
export const TYPE_KEY = ""

/** Checks a key or a `unique` value. Throws `LimitExceeded` or `InvalidPayload`. */
export const checkName = (option: "key" | "unique", name: string): string => {
  const subject = option === "key" ? "key" : "unique value"
  if (exceeds(name, NAME_BYTES)) {
    throw new LimitExceeded({
      limit: option,
      message: `The ${subject} ${show(name)} is over the limit of ${NAME_BYTES} bytes. Use a hash of it.`,
    })
  }
  if (isStorable(name)) return name
  const message = `The ${subject} ${show(name)} holds NUL or half a surrogate pair. Encode it first.`
  throw Object.assign(new InvalidPayload({ message }), option === "unique" && { field: option })
}

/** The key of `input`, or `null` when the policy has no use for one. Throws `InvalidPayload` or `LimitExceeded`. */
export const keyOf = <Input>(key: Policy<Input>["key"], whenBusy: WhenBusy, input: Input): string | null => {
  if (key === undefined) return whenBusy === "queue" ? null : TYPE_KEY
  let value: unknown
  try {
    value = key(input)
  } catch (error) {
    throw new InvalidPayload({ message: `No key could be made for this payload: ${messageOf(error)}` })
  }
  if (typeof value === "string" || Number.isFinite(value)) return checkName("key", String(value))
  throw new InvalidPayload({
    message: `The key function returned ${show(value)}; expected a string or a number. Does the payload lack a field?`,
  })
}

/** How many jobs may hold the key together with the job for `input`. Throws `InvalidPayload`. */
export const perKeyOf = (perKey: number | ((input: never) => unknown), input: unknown): number => {
  if (typeof perKey === "number") return perKey
  try {
    return integer("perKey", perKey(input as never))
  } catch (error) {
    throw new InvalidPayload({ message: `No "perKey" could be worked out for this payload: ${messageOf(error)}` })
  }
}

/** Options of one job or task. */
export interface JobOptions {
  /** Start no sooner than this long from now. */
  readonly delay?: DurationInput | undefined
  /** Start no sooner than this time: a `Date`, epoch milliseconds, or ISO 8601 with a zone. */
  readonly at?: Date | number | string | undefined
  /** Higher starts first. Default 0. */
  readonly priority?: number | undefined
  /** One unfinished job of the type per value; for a child, one job of the type per tree. */
  readonly unique?: string | undefined
  /** It is cancelled, with reason `expired`, unless it starts within this long of being due. `"forever"` lifts its type's. */
  readonly expires?: DurationInput | undefined
}

export interface ResolvedJobOptions {
  readonly delay: number
  readonly at: number | null
  readonly priority: number
  readonly unique: string | null
  /** `Infinity` for never. */
  readonly expires?: number | undefined
}

export const noJobOptions: ResolvedJobOptions = { delay: 0, at: null, priority: 0, unique: null }

const ISO_TIME = /^(\d{4}-\d\d-\d\d)[T ]\d\d:\d\d(:\d\d(\.\d{1,9})?)?(Z|[+-]\d\d:?\d\d)$/i

/** `Date.parse` guesses at zones and rolls 30 February over into March. */
const parseTime = (text: string): number => {
  const day = ISO_TIME.exec(text)?.[1]
  return day !== undefined && new Date(day).toJSON()?.startsWith(day) ? Date.parse(text) : Number.NaN
}

/** Epoch milliseconds, or `undefined` unless it is given those, a `Date`, or ISO 8601 with a zone. */
export const parseInstant = (given: unknown): number | undefined => {
  const time = given instanceof Date ? given.getTime() : typeof given === "string" ? parseTime(given) : given
  return typeof time === "number" && time >= 0 && time < Date.UTC(10_000, 0) ? Math.ceil(time) : undefined
}

const resolveAt = (at: unknown): number => {
  const time = parseInstant(at)
  if (time !== undefined) return time
  throw invalidOption("at", 'a time with its zone, such as "2030-01-31T09:00:00Z"', at)
}

/** Throws `InvalidOption`, or for a bad `unique`, what `checkName` throws. */
export const resolveJobOptions = (given: JobOptions, extra: ReadonlyArray<string> = []): ResolvedJobOptions => {
  onlyKnown(given, [...jobOptions, ...extra])
  if (given.delay !== undefined && given.at !== undefined) {
    throw new InvalidOption({ option: "at", message: 'Options "delay" and "at" were both given. Keep one.' })
  }
  if (given.unique !== undefined && typeof given.unique !== "string") {
    throw invalidOption("unique", "a string", given.unique)
  }
  return {
    delay: given.delay === undefined ? 0 : Math.ceil(Durations.toMillis("delay", given.delay)),
    at: given.at === undefined ? null : resolveAt(given.at),
    priority: integer("priority", given.priority ?? 0, -(2 ** 31 - 1)),
    unique: given.unique === undefined ? null : checkName("unique", given.unique),
    expires: resolveExpires(given.expires),
  }
}
