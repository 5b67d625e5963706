import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import * as STM from "effect/STM"
import * as TSemaphore from "effect/TSemaphore"
import type { JobReader } from "../store/Store.js"
import type { Settings } from "./ApiSettings.js"
import * as Backlog from "./Backlog.js"
import { Problem, tooLarge } from "./Problems.js"

/** A limit on callers that stay connected. */
export interface Quota {
  /** Holds `count` permits until the scope closes, or refuses at once. */
  readonly take: (count: number) => Effect.Effect<void, Problem, Scope.Scope>
  readonly taken: Effect.Effect<number>
}

export interface Reloaded {
  readonly types: ReadonlyArray<string>
  readonly needsRestart: ReadonlyArray<string>
}

const noConfig = new Problem(
  409,
  "no-config",
  'There is no config to reload. Only "jobscope serve" has one, once it has started.',
)

export interface ApiStateService {
  readonly settings: Settings
  /** Replaced when the config is reloaded. */
  examples: Settings["examples"]
  backlog: Backlog.Backlog
  readonly waiters: Quota
  readonly streams: Quota
  /** Opens when the service closes: waiters get their job as it stands, and streams end. */
  readonly closing: Effect.Latch
  /** Answers so far, by status. */
  readonly answered: Map<number, number>
  draining: boolean
  /** Whether there are `tokens` to tell apart in the log. */
  logsChanges: boolean
  /** Set by a service that has a config. */
  reload: Effect.Effect<Reloaded, Problem>
}

/** What the routes of one service share. */
export class ApiState extends Context.Tag("jobscope/api/ApiState")<ApiState, ApiStateService>() {}

/** A `TSemaphore`, because a plain one cannot say how many permits are left. */
const quota = (name: "waiters" | "streams", most: number): Effect.Effect<Quota> =>
  Effect.map(TSemaphore.make(most), (permits) => {
    const detail = `The limit of ${most} ${name} is reached. Nothing was changed; try again later, or raise limits.${name}.`
    const full = new Problem(429, `too-many-${name}`, detail)
    const refusal = (count: number): Problem =>
      count > 1 && count > most
        ? tooLarge(
            "body",
            `${count} jobs are over the limit of ${most} ${name}. Split the list, or raise limits.${name}.`,
          )
        : full
    const acquire = (count: number): Effect.Effect<void, Problem> =>
      STM.flatMap(TSemaphore.available(permits), (free) =>
        free < count ? STM.fail(refusal(count)) : TSemaphore.acquireN(permits, count),
      )
    return {
      take: (count) => Effect.acquireRelease(acquire(count), () => TSemaphore.releaseN(permits, count)),
      taken: Effect.map(TSemaphore.available(permits), (free) => most - free),
    }
  })

export const layer = (settings: Settings): Layer.Layer<ApiState, never, JobReader> =>
  Layer.effect(
    ApiState,
    Effect.gen(function* () {
      return {
        settings,
        examples: settings.examples,
        backlog: yield* Backlog.make(settings.backlog),
        waiters: yield* quota("waiters", settings.limits.waiters),
        streams: yield* quota("streams", settings.limits.streams),
        closing: yield* Effect.makeLatch(),
        answered: new Map(),
        draining: false,
        logsChanges: settings.tokens.length > 0,
        reload: Effect.fail(noConfig),
      }
    }),
  )
