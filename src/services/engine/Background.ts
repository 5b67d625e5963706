import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as RcRef from "effect/RcRef"
import type * as Scope from "effect/Scope"
import type { Deadlines } from "../exchange/Deadlines.js"
import type { Exchange } from "../exchange/Exchange.js"
import type { Pruner } from "../maintenance/Pruner.js"
import type { StallMonitor } from "../maintenance/StallMonitor.js"

export type Services = Exchange | Deadlines | Pruner | StallMonitor

export interface BackgroundService {
  /** Starts the services unless they run already. They stop when the last scope that acquired them closes. */
  readonly acquire: Effect.Effect<Context.Context<Services>, never, Scope.Scope>
}

/** What runs only while there are workers, so that a process that only adds jobs polls nothing and holds no lease. */
export class Background extends Context.Tag("jobscope/Background")<Background, BackgroundService>() {}

export const layer = <R>(services: Layer.Layer<Services, never, R>): Layer.Layer<Background, never, R> =>
  Layer.scoped(
    Background,
    Effect.map(RcRef.make({ acquire: Layer.build(services) }), (shared) => ({ acquire: RcRef.get(shared) })),
  ) as Layer.Layer<Background, never, R>
