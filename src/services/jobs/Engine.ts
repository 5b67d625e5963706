import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as RcRef from "effect/RcRef"
import type * as Scope from "effect/Scope"
import { invalidOption } from "../Errors.js"
import type { StoreService } from "../store/Store.js"
import type { DurationInput } from "../values/Durations.js"
import * as Durations from "../values/Durations.js"
import * as Limits from "../values/Limits.js"
import { onlyKnown } from "../values/Options.js"
import * as Session from "../worker/Session.js"
import * as Catalog from "./Catalog.js"
import * as Watcher from "./Watcher.js"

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

/** @internal */
export interface Settings {
  readonly lease: number
  readonly drain: number
  readonly limits: Limits.Limits
}

/** An open store. Use it through `Jobs` and `Worker`. */
export interface EngineService {
  /** Where the store is, with no password in it. */
  readonly location: string
  /** @internal */
  readonly store: StoreService
  /** @internal */
  readonly settings: Settings
  /** @internal */
  readonly catalog: Catalog.Catalog
  /** @internal */
  readonly finished: Watcher.Watcher
  /** @internal The one exchange that this engine's workers share. It lives while any of them does. */
  readonly session: Effect.Effect<Session.Session, never, Scope.Scope>
  /** @internal */
  readonly status: Session.Status
  /** @internal Each live worker's way to drain. */
  readonly workers: Set<(deadline?: number) => Effect.Effect<void>>
}

/** Provided by `SqliteStore.layer` or `PostgresStore.layer`. */
export class Engine extends Context.Tag("jobscope/Engine")<Engine, EngineService>() {}

/** @internal The names in `StoreOptions`. */
export const storeOptions = ["lease", "drain", "limits", "create"] as const

const SHORTEST_LEASE = 100

/** @internal `extra` names the driver's own options. Throws `InvalidOption`. */
export const resolve = (options: StoreOptions, extra: ReadonlyArray<string> = []): Settings => {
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

/** @internal `name` tells people which process a worker is. */
export const make = (
  store: StoreService,
  settings: Settings,
  name: string,
): Effect.Effect<EngineService, never, Scope.Scope> =>
  Effect.gen(function* () {
    const catalog = yield* Catalog.make(store)
    const finished = yield* Watcher.make(store)
    const status: Session.Status = { outage: null, exchanging: false, exchanges: 0 }
    const shared = yield* RcRef.make({ acquire: Session.make({ store, lease: settings.lease, name, status }) })
    const session = RcRef.get(shared)
    return { location: store.location, store, settings, catalog, finished, session, status, workers: new Set() }
  })

/** @internal Drains all workers side by side. A second call can only bring the deadline closer. */
export const drain = (engine: EngineService, deadline?: number): Effect.Effect<void> =>
  Effect.suspend(() =>
    Effect.forEach([...engine.workers], (worker) => worker(deadline), { concurrency: "unbounded", discard: true }),
  )
