import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"

/** The slot resources of Promise handlers that bring their own, by handler. */
export const ownResources = new WeakMap<object, Effect.Effect<unknown, unknown, Scope.Scope>>()
