import * as Effect from "effect/Effect"
import { vixieWarning } from "../../services/schedules/CronDialects.js"
import * as Timing from "../../services/schedules/Timing.js"
import * as Durations from "../../services/values/Durations.js"
import { show } from "../../services/values/Text.js"
import { line } from "../admin/Terminal.js"
import * as StoreLocation from "../StoreLocation.js"
import { exit, WRONG_INPUT, withPlan } from "./Ending.js"
import { summary } from "./Greeting.js"
import * as Plan from "./Plan.js"

export interface Flags {
  readonly config?: string
  readonly runs: number
  readonly json?: boolean
}

const scheduleWarningsOf = (plan: Plan.Plan): ReadonlyArray<string> =>
  plan.jobs
    .flatMap(({ schedules }) => schedules)
    .flatMap(({ plan: { name, spec } }) => {
      const warning = "cron" in spec.timing ? vixieWarning(spec.timing.cron) : undefined
      return warning === undefined ? [] : `${plan.file}: warning: schedule ${show(name)}: ${warning}`
    })

const warningsOf = (plan: Plan.Plan): ReadonlyArray<string> => [
  ...plan.jobs.flatMap(({ section: { name, warnings } }) =>
    warnings.map((warning) => `${plan.file}: warning: job ${show(name)}: ${warning}`),
  ),
  ...scheduleWarningsOf(plan),
]

const reportOf = (plan: Plan.Plan, runs: number) => ({
  ok: true,
  file: plan.file,
  jobs: plan.jobs.map(({ section }) => ({ type: section.name, runs: section.kind })),
  schedules: plan.jobs.flatMap(({ type, schedules }) =>
    schedules.map(({ plan: { name, spec, next } }) => ({
      name,
      type: type.name,
      ...("every" in spec.timing
        ? { cron: null, timezone: null, every: Durations.format(spec.timing.every) }
        : { ...spec.timing, every: null }),
      next: Timing.take(next, Date.now(), runs),
    })),
  ),
  atStart: plan.jobs.flatMap(({ section }) => section.atStart.map(() => section.name)),
  warnings: warningsOf(plan),
})

const localTime = (time: Date, timeZone: string): string =>
  time.toLocaleString("en-GB", { timeZone, dateStyle: "medium", timeStyle: "long" })

const linesOf = (
  plan: Plan.Plan,
  { jobs, schedules, atStart, warnings }: ReturnType<typeof reportOf>,
): ReadonlyArray<string> => [
  `${plan.file} is valid: ${summary(plan)}`,
  ...jobs.flatMap(({ type, runs }) => [
    `  ${type} (${runs})`,
    ...(atStart.includes(type) ? ["    each time that the service starts"] : []),
    ...schedules
      .filter((schedule) => schedule.type === type)
      .flatMap(({ name, cron, timezone, every, next }) => [
        `    ${name === type ? "" : `${name}: `}${cron === null ? `every ${every}` : `cron "${cron}" in ${timezone}`}`,
        ...next.map(
          (time) =>
            `      ${time.toISOString()}${(timezone ?? "UTC") === "UTC" ? "" : `  ${localTime(time, timezone as string)}`}`,
        ),
      ]),
  ]),
  ...warnings,
]

const print = (lines: ReadonlyArray<string>, status: number): number => {
  process.stdout.write(lines.map((text) => `${line(text)}\n`).join(""))
  return status
}

/** `jobscope check`: all that `serve` checks at start, with no store opened and no job run. */
export const check = async (given: string | undefined, flags: Flags): Promise<never> => {
  process.stdout.on("error", () => undefined)
  const file = StoreLocation.configFile(given ?? flags.config) ?? StoreLocation.DEFAULT_CONFIG
  const checking = flags.json
    ? Effect.match(Plan.load(file), {
        onSuccess: (plan) => print([JSON.stringify(reportOf(plan, flags.runs))], 0),
        onFailure: ({ lines }) => print([JSON.stringify({ ok: false, file, errors: lines })], WRONG_INPUT),
      })
    : withPlan(file, (plan) => Effect.sync(() => print(linesOf(plan, reportOf(plan, flags.runs)), 0)))
  return exit(await Effect.runPromise(checking))
}
