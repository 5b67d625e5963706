import * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as FiberId from "effect/FiberId"
import * as Layer from "effect/Layer"
import { type StoreError, UnknownType } from "../Errors.js"
import { JobReader, JobStore } from "../store/Store.js"
import { isStoreTopic } from "../store/StoreTopics.js"
import { show, suggest } from "../values/Text.js"
import { type Signature, signatureOf } from "./JobType.js"

/** The job types that can be added by name: those declared here, then those declared by other users of the store. */
export interface CatalogService {
  readonly declare: (signature: Signature) => Effect.Effect<void, StoreError>
  /** Writes this process's declarations of `types` again, for a store that may have lost them. */
  readonly redeclare: (types: ReadonlyArray<string>) => Effect.Effect<void, StoreError>
  /** Tells the store the group of a type that nobody may have declared yet, so that its first jobs share their keys. */
  readonly joinGroup: (type: string, group: string) => Effect.Effect<void, StoreError>
  /** Leaves it to the store to say whether the type is known. */
  readonly forget: (type: string) => void
  readonly find: (name: string) => Effect.Effect<Signature, UnknownType | StoreError>
  /** As the store has them now, in order of name. */
  readonly subscribers: (topic: string) => Effect.Effect<ReadonlyArray<Signature>, StoreError>
}

export class Catalog extends Context.Tag("jobscope/Catalog")<Catalog, CatalogService>() {}

/** How long another process's declaration is trusted before it is read again. */
const FRESH = 1000

const warnOfKeyFunction = ({ declaration: { type, key, topics } }: Signature): Effect.Effect<void> =>
  key === "function" && topics.some(isStoreTopic)
    ? Effect.logWarning(
        `The store cannot call the key function of type ${show(type)}, so the jobs that its own topics add will have no key. Write the key as a template, such as "{type}".`,
      )
    : Effect.void

export const layer: Layer.Layer<Catalog, never, JobStore | JobReader> = Layer.scoped(
  Catalog,
  Effect.gen(function* () {
    const store = yield* JobStore
    const reader = yield* JobReader
    const clock = yield* Effect.clock
    const scope = yield* Effect.scope
    const joins = new Map<string, Deferred.Deferred<void, StoreError>>()
    const local = new Map<string, Signature>()
    let stored = new Map<string, Signature>()
    let readAt = -Infinity

    const read = Effect.map(reader.types, (types) => {
      stored = new Map(
        types.flatMap(({ type, declaration }) => (declaration ? [[type, signatureOf(declaration)]] : [])),
      )
      readAt = clock.unsafeCurrentTimeMillis()
      return stored
    })

    const unknown = (type: string): UnknownType => {
      const hint = suggest(String(type), [...new Set([...local.keys(), ...stored.keys()])])
      const message = `Unknown job type ${show(type)}. ${hint} A type is known once a worker or a config has declared it.`
      return new UnknownType({ type, message })
    }

    return {
      declare: (signature) =>
        Effect.flatMap(store.declare(signature.declaration), () => {
          local.set(signature.declaration.type, signature)
          return warnOfKeyFunction(signature)
        }),
      redeclare: (types) =>
        Effect.forEach(
          types.flatMap((type) => local.get(type)?.declaration ?? []),
          (declaration) => store.declare(declaration),
          { discard: true },
        ),
      // Adds that are made together wait for one write, and go on in the order in which they were made.
      joinGroup: (type, group) =>
        Effect.suspend(() => {
          const known = joins.get(type)
          if (known !== undefined) return known
          if (local.has(type)) return Effect.void
          const joined = Deferred.unsafeMake<void, StoreError>(FiberId.none)
          joins.set(type, joined)
          const join = Effect.tapErrorCause(store.joinGroup(type, group), () => Effect.succeed(joins.delete(type)))
          return Effect.zipRight(
            Effect.uninterruptible(Effect.forkIn(Effect.intoDeferred(join, joined), scope)),
            joined,
          )
        }),
      forget: (type) => {
        local.delete(type)
        stored.delete(type)
      },
      find: (name) =>
        Effect.suspend(() => {
          const isFresh = (): boolean => Math.abs(clock.unsafeCurrentTimeMillis() - readAt) < FRESH
          const known = local.get(name) ?? (isFresh() ? stored.get(name) : undefined)
          if (known !== undefined) return Effect.succeed(known)
          return Effect.flatMap(read, (types) => {
            const found = types.get(name)
            return found === undefined ? Effect.fail(unknown(name)) : Effect.succeed(found)
          })
        }),
      subscribers: (topic) =>
        Effect.map(read, (types) =>
          [...types]
            .filter(([, { declaration }]) => declaration.topics.includes(topic))
            .map(([name, signature]) => local.get(name) ?? signature),
        ),
    }
  }),
)
