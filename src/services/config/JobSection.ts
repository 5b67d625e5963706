import { InvalidOption, invalidOption } from "../Errors.js"
import * as Policy from "../Policy.js"
import { integer, onlyKnown } from "../values/Options.js"
import { show } from "../values/Text.js"
import { isSection, type Path, pick, refuseEmpty, requireUnits, type Section } from "./Faults.js"
import * as Flow from "./Flow.js"
import * as Variables from "./Variables.js"

/** What a job can run, and the options that go with each. */
const kinds = {
  command: ["cwd", "env", "stdin"],
  shell: ["cwd", "env", "stdin"],
  resident: ["cwd", "env"],
  http: [],
  module: ["export", "finish", "isolate", "memory"],
  flow: [],
} as const satisfies Record<string, ReadonlyArray<string>>
export type Kind = keyof typeof kinds

/** One entry under `jobs`, sorted into its parts. The code that uses a part checks its values. */
export interface JobSection {
  readonly name: string
  readonly kind: Kind
  /** The kind's own option and those that go with it. */
  readonly work: Section
  /** Empty for the other kinds. */
  readonly flow: Flow.Flow
  readonly policy: Section
  readonly schedules: ReadonlyArray<{ readonly path: Path; readonly options: Section }>
  /** The schedules with `cron: "@reboot"`. */
  readonly atStart: JobSection["schedules"]
  readonly backlog: number | undefined
  /** A payload to show in the `curl` line that the service prints. */
  readonly example: unknown
  /** What is allowed, but probably not meant. */
  readonly warnings: ReadonlyArray<string>
}

/** In place of a cron expression: one run each time that the service starts. */
export const AT_START = "@reboot"

const kindNames = Object.keys(kinds) as ReadonlyArray<Kind>
const kindOptions = [...new Set(Object.values(kinds).flat())]
const policyOptions = [...Policy.options, "group", "keep", "topics", "tags", "uniqueFor"]
const scheduleOptions = ["cron", "every", "timezone", "missed", "payload", "priority"]
const known = [...kindNames, ...kindOptions, ...policyOptions, ...scheduleOptions, "schedules", "backlog", "example"]
const durations = ["expires", "uniqueFor", "timeout", "grace", "backoff", "every", "batch.wait", "concurrency.idle"]

const sharedPolicies = [...policyOptions.filter((name) => name !== "topics" && name !== "batch"), "backlog"]
const sharedWork = ["cwd", "env", "isolate", "memory"]

/** The options that `defaults` can give. */
export const inheritable = [...sharedPolicies, ...sharedWork, "timezone", "missed"]

/** Those that a job of this kind can take, apart from its schedules'. */
export const inheritableBy = (section: Section): ReadonlyArray<string> => {
  const own: ReadonlyArray<string> = kindNames.flatMap((kind) => (section[kind] === undefined ? [] : kinds[kind]))
  const inThisProcess = section.isolate === "none"
  return [
    ...sharedPolicies,
    ...sharedWork.filter((name) => own.includes(name) && !(inThisProcess && name === "memory")),
  ]
}

const refuse = (option: string, message: string): InvalidOption => new InvalidOption({ option, message })

const kindOf = (section: Section): Kind => {
  const [kind, other] = kindNames.filter((name) => section[name] !== undefined)
  if (kind === undefined) throw refuse("", `Say what the job runs: give one of ${kindNames.map(show).join(", ")}.`)
  if (other !== undefined) throw refuse(other, `Options "${kind}" and "${other}" were both given. Keep one.`)
  for (const option of Object.keys(pick(section, kindOptions))) {
    const owners = kindNames.filter((name) => kinds[name].some((own) => own === option))
    if (!owners.includes(kind))
      throw refuse(option, `Option "${option}" goes with ${owners.map(show).join(" or ")}, not "${kind}".`)
  }
  if (section.batch !== undefined && kind !== "module") {
    throw refuse(
      "batch",
      `Option "batch" needs a "module", whose handler takes a list. A "${kind}" runs one job at a time.`,
    )
  }
  return kind
}

const schedulesOf = (section: Section): JobSection["schedules"] => {
  const { schedules = [], whenBusy } = section
  if (!Array.isArray(schedules))
    throw invalidOption("schedules", 'a list, each with "name" and "cron" or "every"', schedules)
  const listed = schedules.map((options: unknown, index) => {
    const place = `schedules.${index}`
    onlyKnown(options, ["name", ...scheduleOptions, "whenBusy"], place)
    refuseEmpty(options as Section, ["payload"], place)
    requireUnits({ schedules: { ...schedules } }, [`${place}.every`])
    return { path: place.split("."), options: { whenBusy, ...(options as Section) } }
  })
  const own = pick(section, scheduleOptions)
  const [first] = Object.keys(own)
  if (first === undefined) return listed
  if (own.cron !== undefined || own.every !== undefined) return [{ path: [], options: { ...own, whenBusy } }, ...listed]
  throw refuse(first, `Option "${first}" belongs to a schedule. Add "cron" or "every", or remove it.`)
}

const isAtStart = ({ options: { cron, every } }: JobSection["schedules"][number]): boolean =>
  every === undefined && typeof cron === "string" && cron.trim().toLowerCase() === AT_START

/** Throws `InvalidOption`. */
export const read = (name: string, section: unknown, environment: Variables.Environment): JobSection => {
  if (!isSection(section))
    throw refuse("", `Expected a job's options, such as "command: [date]", got ${show(section)}.`)
  onlyKnown(section, known)
  refuseEmpty(section, ["payload", "example"])
  requireUnits(section, durations)
  requireUnits(section, isSection(section.keep) ? ["keep.succeeded", "keep.failed", "keep.cancelled"] : ["keep"])
  const kind = kindOf(section)
  if (section.key !== undefined && typeof section.key !== "string") {
    throw invalidOption("key", 'a template in quotes, such as "{user}"', section.key)
  }
  const schedules = schedulesOf(section)
  return {
    name,
    kind,
    work: pick({ ...section, env: Variables.fill(section.env, environment) }, [kind, ...kinds[kind]]),
    flow: kind === "flow" ? Flow.read(section.flow) : [],
    policy: pick(section, policyOptions),
    schedules: schedules.filter((schedule) => !isAtStart(schedule)),
    atStart: schedules.filter(isAtStart),
    backlog: section.backlog === undefined ? undefined : integer("backlog", section.backlog),
    example: section.example,
    warnings: Variables.warningsOf(section.env),
  }
}
