import { onlyKnown } from "../values/Options.js"
import { type Fault, isSection, pick, refuseEmpty, type Section } from "./Faults.js"
import { inheritable, inheritableBy } from "./JobSection.js"

/** The `defaults` of a file. Their values are checked in each job that takes them. Throws `InvalidOption`. */
export const read = (given: unknown = {}): Section => {
  onlyKnown(given, inheritable, "defaults")
  refuseEmpty(given as Section, [], "defaults")
  return given as Section
}

const TIMING = ["timezone", "missed"]

/** The defaults that a schedule with these options can take. */
const timingFor = (defaults: Section, { cron, every }: Section): Section =>
  pick(defaults, cron !== undefined ? TIMING : every !== undefined ? ["missed"] : [])

/** A job's options, laid over the defaults that it has a use for. `env` is merged by variable. */
export const apply = (defaults: Section, job: unknown): unknown => {
  if (!isSection(job)) return job
  const taken = pick(defaults, inheritableBy(job))
  const { env, schedules } = job
  const withTiming = (one: unknown): unknown => (isSection(one) ? { ...timingFor(defaults, one), ...one } : one)
  return {
    ...taken,
    ...(withTiming(job) as Section),
    ...(isSection(taken.env) && isSection(env) && { env: { ...taken.env, ...env } }),
    ...(Array.isArray(schedules) && { schedules: schedules.map(withTiming) }),
  }
}

const valueAt = (value: unknown, path: ReadonlyArray<string>): unknown =>
  path.reduce((at, key) => (typeof at === "object" && at !== null ? (at as Section)[key] : undefined), value)

/** Moves each fault in an option that a job took from the defaults to where it is written, and reports it once. */
export const relocate = (document: unknown, faults: ReadonlyArray<Fault>): ReadonlyArray<Fault> => {
  const moved = faults.map((fault): Fault => {
    const option = fault.path.slice(fault.path[2] === "schedules" ? 4 : 2)
    const isDefault = fault.path[0] === "jobs" && option.length > 0 && valueAt(document, fault.path) === undefined
    const path = ["defaults", ...option]
    return isDefault && valueAt(document, path) !== undefined ? { ...fault, path } : fault
  })
  return [...new Map(moved.map((fault) => [JSON.stringify(fault), fault])).values()]
}
