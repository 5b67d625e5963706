import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { type Engine, part } from "../engine/Engine.js"
import * as Sampler from "../insight/Sampler.js"
import { JobReader } from "../store/Store.js"
import type { Settings } from "./ApiSettings.js"
import * as Backlog from "./Backlog.js"
import { Problem, tooLarge } from "./Problems.js"

/** A bounded number of places for callers that stay. */
export interface Seats {
  /** Holds `count` places until the scope closes. */
  readonly take: (count: number) => Effect.Effect<void, Problem, Scope.Scope>
  readonly taken: () => number
}

/** What the routes of one service share. */
export interface Desk {
  readonly settings: Settings
  readonly backlog: Backlog.Backlog
  readonly pulse: Sampler.Pulse
  readonly waiters: Seats
  readonly streams: Seats
  /** Opens when the service closes: waiters get their job as it stands, and streams end. */
  readonly closing: Effect.Latch
  /** Answers so far, by status. */
  readonly answered: Map<number, number>
  draining: boolean
}

/** What the transport has read of the request at hand. */
export class Incoming extends Context.Tag("jobscope/api/Incoming")<
  Incoming,
  {
    readonly body: unknown
    readonly lastEventId: string | undefined
    /** As the client sent it, with the prefix and any path under which an app has mounted the service. */
    readonly path: string
  }
>() {}

/** The router provides it with each request, after the routes have been built. */
export const incoming = Effect.orDie(Effect.serviceOptional(Incoming))

const seats = (name: "waiters" | "streams", { limits }: Settings): Seats => {
  const detail = `The limit of ${limits[name]} ${name} is reached. Nothing was changed; try again later, or raise limits.${name}.`
  const full = new Problem(429, `too-many-${name}`, detail)
  let taken = 0
  const enter = (count: number): Effect.Effect<void, Problem> =>
    Effect.suspend(() => {
      if (count > 1 && count > limits[name]) {
        const detail = `${count} jobs are over the limit of ${limits[name]} ${name}. Split the list, or raise limits.${name}.`
        return Effect.fail(tooLarge("body", detail))
      }
      if (taken + count > limits[name]) return Effect.fail(full)
      taken += count
      return Effect.void
    })
  return {
    take: (count) => Effect.acquireRelease(enter(count), () => Effect.sync(() => (taken -= count))),
    taken: () => taken,
  }
}

export const make = (settings: Settings): Effect.Effect<Desk, never, Engine | Scope.Scope> =>
  Effect.gen(function* () {
    return {
      settings,
      backlog: yield* Backlog.make(yield* part(JobReader), settings.backlog),
      pulse: yield* Sampler.make,
      waiters: seats("waiters", settings),
      streams: seats("streams", settings),
      closing: yield* Effect.makeLatch(),
      answered: new Map(),
      draining: false,
    }
  })
