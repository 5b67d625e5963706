import * as Effect from "effect/Effect"
import * as Admission from "../catalog/Admission.js"
import { type AnyJobType, definitionOf } from "../catalog/JobType.js"
import { invalidOption } from "../Errors.js"
import * as Policy from "../Policy.js"
import * as Origin from "../store/Origin.js"
import type { NewJob } from "../store/Store.js"
import { type Limits, NAME_BYTES } from "../values/Limits.js"
import * as Meta from "../values/Meta.js"
import { oneOf, onlyKnown } from "../values/Options.js"
import { exceeds, isStorable } from "../values/Text.js"
import type { Next } from "./Cron.js"
import * as Timing from "./Timing.js"

export type Missed = "skip" | "once" | "all"

export interface ScheduleOptions<Input = unknown> extends Timing.TimingOptions, Meta.WithMeta {
  /** Tells the type's schedules apart. Default: the type's name. */
  readonly name?: string | undefined
  readonly payload?: Input | undefined
  readonly priority?: number | undefined
  /** What becomes of the runs that fell due while the schedule was paused, or no process fired it. Default `once`. */
  readonly missed?: Missed | undefined
  /** What a run does while an earlier one is unfinished. Default: the type's, or `skip` if that is `queue`. */
  readonly whenBusy?: Policy.WhenBusy | undefined
  /** It outlives this process, until it is removed. Any process that works its type fires it. */
  readonly detached?: boolean | undefined
}

/** Part of the store's format. It holds the whole job, so that every process fires the latest version. */
export interface Spec {
  readonly timing: Timing.Timing
  readonly missed: Missed
  readonly whenBusy: Policy.WhenBusy
  readonly job: NewJob
  /** The config file that declared it, which may also remove it. */
  readonly source: string | null
}

/** A checked schedule. */
export interface Plan {
  readonly name: string
  readonly named: boolean
  readonly detached: boolean
  readonly spec: Spec
  readonly next: Next
}

const PREFIX = "schedule:"
const KNOWN = ["name", "cron", "timezone", "every", "payload", "priority", "meta", "missed", "whenBusy", "detached"]

const LONGEST_NAME = NAME_BYTES - PREFIX.length

export const isName = (name: unknown): name is string =>
  typeof name === "string" && name !== "" && !exceeds(name, LONGEST_NAME) && isStorable(name)

export const checkName = (name: unknown): string => {
  if (isName(name)) return name
  throw invalidOption("name", `text of 1 to ${LONGEST_NAME} bytes, with no NUL or half surrogate pair`, name)
}

/** A job with no key gets the schedule's own, so that `whenBusy` sees the schedule's runs and no other job. */
const jobForRun = (job: NewJob, name: string, whenBusy: Policy.WhenBusy): NewJob => {
  // The span that started the schedule is not that of its runs.
  const trace = Origin.make(null, Origin.metaOf(job.trace))
  if (job.key === null) return { ...job, key: PREFIX + name, perKey: 1, whenBusy, trace }
  const alone = whenBusy === "skip" || whenBusy === "reject"
  return { ...job, unique: alone ? PREFIX + name : null, trace }
}

/** Under the type's own key, the job's `whenBusy: "replace"` would cancel other jobs too, so the schedule does it. */
export const replacesLastRun = ({ whenBusy, job }: Spec): boolean =>
  whenBusy === "replace" && job.whenBusy !== "replace"

/** Checks a schedule and its payload. It needs no store. */
export const plan = (
  type: AnyJobType,
  options: ScheduleOptions,
  limits: Limits,
  source: string | null = null,
): Effect.Effect<Plan, Admission.Refusal> => planFor(() => ({ signature: definitionOf(type) }), options, limits, source)

/** `plan`, for a type that may be known only by its signature. `entry` may throw a refusal. */
export const planFor = (
  entry: () => Omit<Admission.Entry, "payload" | "options">,
  options: ScheduleOptions,
  limits: Limits,
  source: string | null = null,
): Effect.Effect<Plan, Admission.Refusal> =>
  Effect.flatten(
    Admission.refusing(() => {
      const known = entry()
      const { declaration } = known.signature
      onlyKnown(options, KNOWN)
      const name = checkName(options.name ?? declaration.type)
      const timing = Timing.resolve(options)
      const next = Timing.nextOf(timing, name)
      const missed = oneOf("missed", options.missed ?? "once", ["skip", "once", "all"])
      const inherited = declaration.whenBusy
      const given = options.whenBusy ?? (inherited === "queue" ? "skip" : inherited)
      const whenBusy = oneOf("whenBusy", given, ["skip", "queue", "replace", "reject"])
      const { payload, priority, meta, detached = false } = options
      if (typeof detached !== "boolean") throw invalidOption("detached", "true or false", detached)
      const run = {
        ...known,
        payload,
        meta: Meta.encode(undefined, meta),
        options: Policy.resolveJobOptions({ priority }),
      }
      const jobs = Admission.all(1, () => run, limits)
      return Effect.map(jobs, ([job]): Plan => {
        const spec = { timing, missed, whenBusy, job: jobForRun(job as NewJob, name, whenBusy), source }
        return { name, named: options.name !== undefined, detached, spec, next }
      })
    }),
  )

export const encode = (spec: Spec): string => JSON.stringify(spec)

export const decode = (text: string): Spec => JSON.parse(text)
