import { hostname } from "node:os"
import { dirname, resolve } from "node:path"
import * as Effect from "effect/Effect"
import * as ConfigFile from "../../layers/config/ConfigFile.js"
import * as Admission from "../../services/catalog/Admission.js"
import { definitionOf } from "../../services/catalog/JobType.js"
import * as Config from "../../services/config/Config.js"
import * as Defaults from "../../services/config/Defaults.js"
import { type ConfigError, type Fault, faultOf, type Path } from "../../services/config/Faults.js"
import type { JobSection } from "../../services/config/JobSection.js"
import * as Spec from "../../services/schedules/Spec.js"
import * as Limits from "../../services/values/Limits.js"
import { show } from "../../services/values/Text.js"
import * as StoreLocation from "../StoreLocation.js"
import * as Kinds from "./Kinds.js"
import * as Secrets from "./Secrets.js"

export interface PlannedJob extends Kinds.Runnable {
  readonly section: JobSection
  readonly schedules: ReadonlyArray<{ readonly options: Spec.ScheduleOptions; readonly plan: Spec.Plan }>
}

/** A config that has passed every check that needs no store. */
export interface Plan extends Config.Service {
  /** As it was given, or `undefined` when there is no config. */
  readonly file: string | undefined
  /** Marks this config's types and schedules in the store, so that it removes only its own. Without it, none go. */
  readonly source: string | undefined
  readonly jobs: ReadonlyArray<PlannedJob>
}

const planJobs = (config: Config.Config, folder: string, faults: Array<Fault>): Effect.Effect<Array<PlannedJob>> =>
  Effect.gen(function* () {
    const limits = Limits.resolve(config.engine.limits)
    const scheduled = new Set<string>()
    const jobs: Array<PlannedJob> = []
    const noting = <A>(path: Path, check: Effect.Effect<A, Admission.Refusal>): Effect.Effect<A | undefined> =>
      Effect.catchAll(check, (error) => Effect.sync(() => void faults.push(faultOf(path, error))))

    for (const section of config.jobs) {
      const path = ["jobs", section.name]
      const runnable = yield* noting(path, Kinds.prepare(section, folder))
      if (runnable === undefined) continue
      const { type } = runnable
      if (section.example !== undefined) {
        yield* noting(
          [...path, "example"],
          Admission.many(() => definitionOf(type), [section.example], undefined, limits),
        )
      }
      for (const { path: below, options } of section.atStart) {
        // Checked as a schedule, so that its options are refused in the same words.
        yield* noting([...path, ...below], Spec.plan(type, { ...options, cron: "@daily" }, limits))
      }
      const schedules: Array<PlannedJob["schedules"][number]> = []
      for (const { path: below, options } of section.schedules) {
        const place = [...path, ...below]
        const plan = yield* noting(place, Spec.plan(type, options, limits))
        if (plan === undefined) continue
        const message = `There is already a schedule ${show(plan.name)}. Give each one a "name" of its own.`
        if (scheduled.has(plan.name)) faults.push({ path: [...place, "name"], message })
        scheduled.add(plan.name)
        schedules.push({ options, plan })
      }
      jobs.push({ ...runnable, section, schedules })
    }
    return jobs
  })

export const load = (file: string | undefined): Effect.Effect<Plan, ConfigError> =>
  Effect.gen(function* () {
    if (file === undefined) return { ...Config.read({}), jobs: [], file, source: undefined }
    const { value, errorOf } = yield* ConfigFile.read(file)
    const config = Config.read(value, Secrets.environment())
    // Before any module of the config is loaded.
    Secrets.hide(config.access.variables)
    const folder = dirname(resolve(file))
    const faults = [...config.faults]
    const jobs = yield* planJobs(config, folder, faults)
    if (faults.length > 0) return yield* errorOf(Defaults.relocate(value, faults))
    const store = config.store && StoreLocation.inConfig(file, config.store)
    const source = config.listsJobs ? (config.name ?? `${hostname()}:${resolve(file)}`) : undefined
    return { ...config, store, jobs, file, source }
  })
