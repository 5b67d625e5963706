import { expect, it } from "@effect/vitest"
import { Deferred, Effect, Exit, Fiber, TestClock } from "effect"
import { within } from "../../src/services/values/Time.js"

const waitingIn = (region) =>
  Effect.gen(function* () {
    const [event, answer] = [yield* Deferred.make(), yield* Deferred.make()]
    const fiber = yield* Effect.fork(region(Effect.intoDeferred(within(event, 1000), answer)))
    yield* TestClock.adjust(1)
    yield* Fiber.interruptFork(fiber)
    yield* TestClock.adjust(1)
    return { event, answer }
  })

const finalizer = (effect) => Effect.ensuring(Effect.void, effect)

it.effect("a wait in a finalizer goes on through an interruption, until its event", () =>
  Effect.gen(function* () {
    const { event, answer } = yield* waitingIn(finalizer)
    yield* Deferred.succeed(event, undefined)
    expect(yield* Effect.exit(answer)).toEqual(Exit.succeed(true))
  }),
)

it.effect("or until its time is up", () =>
  Effect.gen(function* () {
    const { answer } = yield* waitingIn(finalizer)
    yield* TestClock.adjust(1000)
    expect(yield* Effect.exit(answer)).toEqual(Exit.succeed(false))
  }),
)

it.effect("elsewhere an interruption ends it", () =>
  Effect.gen(function* () {
    const { answer } = yield* waitingIn((effect) => effect)
    expect(Exit.isInterrupted(yield* Effect.exit(answer))).toBe(true)
  }),
)
