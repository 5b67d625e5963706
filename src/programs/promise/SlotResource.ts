import * as Effect from "effect/Effect"
import { identity } from "effect/Function"
import type * as Scope from "effect/Scope"
import { invalidOption } from "../../services/Errors.js"
import * as Durations from "../../services/values/Durations.js"
import { onlyKnown } from "../../services/values/Options.js"
import { within } from "../../services/values/Time.js"

/** Opened once for each slot, and closed when the slot goes. */
export interface SlotResource<Resource> {
  readonly open: () => Resource | Promise<Resource>
  readonly close?: ((resource: Resource) => unknown) | undefined
}

/**
 * A promise cannot be interrupted. So a slot that goes while `open` is pending waits for it for `grace`, and after that
 * leaves it to be closed whenever it arrives. Throws `InvalidOption`.
 */
export const scopedResource = (
  resource: SlotResource<unknown> | undefined,
  grace: number,
): Effect.Effect<unknown, unknown, Scope.Scope> | undefined => {
  if (resource === undefined) return undefined
  if (typeof resource?.open !== "function") {
    throw invalidOption("resource", "an object with open() and, optionally, close()", resource)
  }
  onlyKnown(resource, ["open", "close"], "resource")
  if (resource.close !== undefined && typeof resource.close !== "function") {
    throw invalidOption("resource.close", "a function", resource.close)
  }
  const open = async (): Promise<unknown> => resource.open()
  const release = (opening: Promise<unknown>): Effect.Effect<void> =>
    Effect.gen(function* () {
      const closing = opening.then(
        (opened) => resource.close?.(opened),
        () => {},
      )
      closing.catch(() => {})
      const settled = Effect.promise(() => Promise.allSettled([opening]))
      if (yield* within(settled, Math.max(grace, 1))) yield* Effect.promise(() => closing)
      else
        yield* Effect.logWarning(
          `A slot's resource is stuck: open() has not ended within a grace of ${Durations.format(grace)}. It is closed if it ever does.`,
        )
    }).pipe(Effect.catchAllCause((cause) => Effect.logWarning("Closing a slot's resource failed", cause)))
  return Effect.flatMap(Effect.acquireRelease(Effect.sync(open), release), (opening) =>
    Effect.tryPromise({ try: () => opening, catch: identity }),
  )
}
