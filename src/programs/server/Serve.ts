import { constants } from "node:os"
import * as Cause from "effect/Cause"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as FiberId from "effect/FiberId"
import * as Layer from "effect/Layer"
import * as Runtime from "effect/Runtime"
import * as Listener from "../../layers/http/Listener.js"
import { examples, type WithExamples } from "../../services/api/ApiSettings.js"
import type { LogOptions } from "../../services/config/Config.js"
import { InvalidOption, StoreError } from "../../services/Errors.js"
import { checked } from "../../services/values/Options.js"
import { messageOf } from "../../services/values/Text.js"
import * as Signals from "../Signals.js"
import * as StoreLocation from "../StoreLocation.js"
import * as Stores from "../Stores.js"
import { exit, FAILED, WRONG_INPUT, withPlan } from "./Ending.js"
import type * as Plan from "./Plan.js"
import * as Secrets from "./Secrets.js"
import * as Service from "./Service.js"
import * as ServiceLogger from "./ServiceLogger.js"

export interface Flags {
  readonly config?: string
  readonly watch?: boolean
  readonly store?: string
  readonly host?: string
  readonly port?: number
  readonly lease?: string
  readonly drain?: string
  readonly backlog?: number
  readonly allowHost?: ReadonlyArray<string>
  readonly logLevel?: LogOptions["level"]
  readonly logFormat?: LogOptions["format"]
}

/** The first signal drains, the second stops running jobs, and the third ends the process on the spot. */
const onSignals = (): Service.Stop => {
  const stop = { drain: Deferred.unsafeMake<string>(FiberId.none), now: Deferred.unsafeMake<string>(FiberId.none) }
  const stages = [stop.drain, stop.now]
  Signals.onEach(["SIGINT", "SIGTERM"], (signal) => {
    const stage = stages.shift()
    if (stage === undefined) process.exit(128 + constants.signals[signal])
    Deferred.unsafeDone(stage, Effect.succeed(signal))
  })
  return stop
}

/** Open while a SIGHUP waits to be acted on. */
const onHangUps = (): Effect.Latch => {
  const hungUp = Effect.unsafeMakeLatch()
  process.on("SIGHUP", () => hungUp.unsafeOpen())
  return hungUp
}

/** A module that runs in this process can leave errors that belong to no attempt. */
const onStrayErrors = Effect.map(Effect.runtime(), (runtime) => {
  const log = (message: string, error: unknown): void =>
    Runtime.runSync(runtime, Effect.logError(message, Cause.die(error)))
  process.on("unhandledRejection", (error) => log("A promise was rejected and nothing awaited it", error))
  process.on("uncaughtException", (error) => {
    log('An exception was thrown outside any handler. With "isolate: thread" a module cannot end the service', error)
    process.exit(FAILED)
  })
})

const httpOf = (plan: Plan.Plan, flags: Flags): Listener.ListenOptions & WithExamples => {
  const bounded = plan.jobs.flatMap(({ section: { name, backlog } }) =>
    backlog === undefined ? [] : [[name, backlog]],
  )
  return {
    ...plan.http,
    token: Secrets.environment().JOBSCOPE_TOKEN?.trim() || undefined,
    tokens: plan.access.tokens,
    host: flags.host ?? plan.http.host,
    port: flags.port ?? plan.http.port,
    allowHosts: [...(plan.http.allowHosts ?? []), ...(flags.allowHost ?? [])],
    backlog: { total: flags.backlog ?? plan.backlog, types: Object.fromEntries(bounded) },
    [examples]: new Map(plan.jobs.map(({ section }) => [section.name, section.example])),
  }
}

const statusOf = (error: unknown): number =>
  error instanceof InvalidOption || (error instanceof StoreError && error.reason !== "unavailable")
    ? WRONG_INPUT
    : FAILED

const start = (plan: Plan.Plan, flags: Flags, hungUp: Effect.Latch): Effect.Effect<number> =>
  Effect.gen(function* () {
    // Before the store is opened, so that a refused start creates nothing.
    yield* checked(() => Listener.resolve(httpOf(plan, flags)))
    yield* onStrayErrors
    const location = yield* StoreLocation.choose(flags.store, Effect.succeed(plan.store))
    const options = { ...plan.engine, lease: flags.lease ?? plan.engine.lease, drain: flags.drain ?? plan.engine.drain }
    const stop = onSignals()
    const opening = Layer.buildWithScope(Stores.layer(location, options), yield* Effect.scope)
    const opened = yield* Effect.raceFirst(opening, Deferred.await(stop.drain))
    const controls = { stop, hungUp, watch: flags.watch === true, httpOf: (plan: Plan.Plan) => httpOf(plan, flags) }
    if (typeof opened !== "string") yield* Effect.provide(Service.run(plan, controls), opened)
    return 0
  }).pipe(
    Effect.scoped,
    Effect.catchAll((error) => Effect.as(Effect.logError(messageOf(error)), statusOf(error))),
    Effect.catchAllCause((cause) => Effect.as(Effect.logError("The service met a fault", cause), FAILED)),
    Effect.provide(
      ServiceLogger.layer({ level: flags.logLevel ?? plan.log.level, format: flags.logFormat ?? plan.log.format }),
    ),
  )

/** `jobscope serve`. */
export const serve = async (flags: Flags): Promise<never> => {
  // Losing the reader of the logs is no reason to stop running jobs.
  process.stderr.on("error", () => undefined)
  const hungUp = onHangUps()
  return exit(
    await Effect.runPromise(withPlan(StoreLocation.configFile(flags.config), (plan) => start(plan, flags, hungUp))),
  )
}
