import type * as Cause from "effect/Cause"
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import { hasProperty, isIterable } from "effect/Predicate"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { invalidOption } from "../../Errors.js"
import { checked } from "../../values/Options.js"
import { type Item, Mapping, type Mode } from "../control/Mapping.js"
import type { PoolController } from "../control/PoolController.js"
import { byIndex } from "../control/TaskResults.js"
import type { MapOptions } from "../options/SharedTypes.js"
import type { Inputs } from "./EffectPoolTypes.js"
import { reclaim, withOwner } from "./Waits.js"

type Source = Inputs<unknown, unknown, unknown>

/** Waits for the next items. It answers with none at the end. */
type Pull = Effect.Effect<Array<Item>, unknown>

const isStream = (inputs: unknown): inputs is Stream.Stream<unknown, unknown, unknown> =>
  hasProperty(inputs, Stream.StreamTypeId)

/** If the input fails, the tasks already added still run and their items come first. */
const open = (controller: PoolController, inputs: Source, mode: Mode, options: MapOptions | undefined) =>
  withOwner(
    controller,
    (owner): Effect.Effect<{ pull: Pull; mapping: Mapping }, unknown, unknown | Scope.Scope> =>
      Effect.gen(function* () {
        const mapping = yield* checked(() => {
          if (!isStream(inputs) && !isIterable(inputs)) throw invalidOption("inputs", "an iterable or a Stream", inputs)
          return new Mapping(controller, owner, mode, options)
        })
        const changed = yield* Effect.makeLatch()
        const room = yield* Effect.makeLatch()
        const iterator = isStream(inputs) ? undefined : inputs[Symbol.iterator]()
        let inputFailure: Cause.Cause<unknown> | undefined
        const until = (latch: Effect.Latch, holds: () => boolean): Effect.Effect<void> =>
          Effect.suspend(() => {
            if (holds()) return Effect.void
            latch.unsafeClose()
            return Effect.flatMap(latch.await, () => until(latch, holds))
          })
        mapping.onChange = () => changed.unsafeOpen()

        if (owner !== undefined) {
          yield* Effect.acquireRelease(
            Effect.sync(() => controller.lend(owner)),
            () => reclaim(controller, owner),
          )
        }
        yield* Effect.addFinalizer(() => {
          mapping.stop()
          return Effect.zipRight(
            until(changed, () => mapping.isOver),
            Effect.sync(() => iterator?.return?.()),
          )
        })
        const endInput = (exit: Exit.Exit<unknown, unknown>): void => {
          if (Exit.isFailure(exit)) inputFailure = exit.cause
          mapping.end()
        }
        if (isStream(inputs)) {
          const hasRoom = until(room, () => mapping.hasRoom)
          yield* Stream.runForEach(inputs, (input) => {
            mapping.add(input)
            return hasRoom
          }).pipe(Effect.exit, Effect.map(endInput), Effect.interruptible, Effect.forkScoped)
        }
        const fill = (): void => {
          if (iterator === undefined) room.unsafeOpen()
          try {
            while (iterator !== undefined && mapping.hasRoom) {
              const next = iterator.next()
              if (next.done) mapping.end()
              else mapping.add(next.value)
            }
          } catch (defect) {
            endInput(Exit.die(defect))
          }
        }
        const pull: Pull = Effect.suspend(() => {
          const items = mapping.take()
          changed.unsafeClose()
          if (items.length === 0 && mapping.isOver) {
            return inputFailure === undefined ? Effect.succeed(items) : Effect.failCause(inputFailure)
          }
          fill()
          return items.length > 0 ? Effect.succeed(items) : Effect.zipRight(changed.await, pull)
        })
        return { pull, mapping }
      }),
  )

/** Every item. In fail-fast mode, a failure fails this. */
export const collect = (
  controller: PoolController,
  inputs: Source,
  failFast: boolean,
  options: MapOptions | undefined,
) =>
  Effect.scoped(
    Effect.gen(function* () {
      const { pull, mapping } = yield* open(controller, inputs, { failFast, keepsAll: true }, options)
      const all: Array<Item> = []
      for (let items = yield* pull; items.length > 0; items = yield* pull) {
        for (const item of items) {
          if (failFast && Exit.isFailure(item.outcome)) yield* item.outcome
          all.push(item)
        }
      }
      return mapping.inInputOrder ? all.sort(byIndex) : all
    }),
  )

export const items = (controller: PoolController, inputs: Source, failFast: boolean, options: MapOptions | undefined) =>
  Stream.unwrapScoped(
    Effect.map(open(controller, inputs, { failFast, keepsAll: false }, options), ({ pull }) =>
      Stream.repeatEffectChunkOption(
        Effect.flatMap(Effect.mapError(pull, Option.some), (items) =>
          items.length === 0 ? Effect.fail(Option.none()) : Effect.succeed(Chunk.unsafeFromArray(items)),
        ),
      ),
    ),
  )

/** The values of `items`, up to its failure, which is always its last item. */
export const results = <E, R>(items: Stream.Stream<Item, E, R>): Stream.Stream<unknown, unknown, R> =>
  Stream.flatMap(Stream.chunks(items), (chunk) => {
    const values = Stream.fromChunk(
      Chunk.filterMap(chunk, ({ outcome }) => Exit.getOrElse(Exit.map(outcome, Option.some), Option.none)),
    )
    const { outcome } = Chunk.unsafeLast(chunk)
    return Exit.isFailure(outcome) ? Stream.concat(values, Stream.failCause(outcome.cause)) : values
  })
