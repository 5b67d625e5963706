import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as FiberId from "effect/FiberId"
import type * as Scope from "effect/Scope"
import { Busy, InvalidOption, invalidOption } from "../Errors.js"
import type { DurationInput } from "../values/Durations.js"
import * as Durations from "../values/Durations.js"
import { checked, integer, oneOf, onlyKnown } from "../values/Options.js"
import { show } from "../values/Text.js"
import { monotonic, within } from "../values/Time.js"
import { FairLock, type LockRequest } from "./FairLock.js"

export interface Options {
  /** The total `weight` that may hold a name at once. Default 1. */
  readonly permits?: number | ((name: string) => number) | undefined
  /** When a waiter first logs who holds the lock. It logs again each time its wait has doubled. Default 30 s. */
  readonly warnAfter?: DurationInput | undefined
}

export interface LockOptions {
  /** `write` (default) holds the name alone; `read` shares it with any number of other readers. */
  readonly mode?: "write" | "read" | undefined
  /** In place of `mode`: shares the name, and takes this many of its `permits`. */
  readonly weight?: number | undefined
  /** Fail with `Busy` after waiting this long; `0` only tries. Default: no limit. */
  readonly wait?: DurationInput | undefined
  readonly warnAfter?: DurationInput | undefined
  /** What warnings call this holder. Default: its fiber. */
  readonly holder?: string | undefined
}

export interface LockStatus {
  readonly name: string
  /** `heldFor` is in milliseconds. */
  readonly holders: ReadonlyArray<{ readonly holder: string; readonly heldFor: number }>
  readonly waiting: number
}

/** A fiber asked for a lock that it holds. It would wait for ever, even for a second read if a writer is queued. */
export class AlreadyHeld extends Data.TaggedError("AlreadyHeld")<{ readonly lock: string }> {
  override get message(): string {
    return `This fiber already holds lock ${show(this.lock)}, and would wait for itself. Take it once, further out.`
  }
}

class LockBusy extends Busy {
  constructor(
    name: string,
    private readonly holders: string,
  ) {
    super({ type: null, key: name })
  }

  override get message(): string {
    return `Lock ${show(this.key)} is held by ${this.holders}. Try again later, or raise "wait".`
  }
}

export type LockError = Busy | AlreadyHeld | InvalidOption

/** Locks by name, granted strictly in the order they were asked for. Nothing is kept for a name that nobody holds. */
export interface Locks {
  /** Runs an effect with the lock held, and releases it however that ends. */
  readonly withLock: (
    name: string,
    options?: LockOptions,
  ) => <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E | LockError, R>
  /** Holds the lock until the scope closes. */
  readonly acquire: (name: string, options?: LockOptions) => Effect.Effect<void, LockError, Scope.Scope>
  readonly status: Effect.Effect<ReadonlyArray<LockStatus>>
}

const timeOf = (option: string, given: DurationInput): number =>
  Durations.toMillis(option, given, { endless: true, positive: option === "warnAfter" })

const describeHolders = (lock: FairLock, now: number): string => {
  const named: Array<string> = []
  for (const { holder, since } of lock.holders.values()) {
    if (named.push(`${show(holder)} for ${Durations.format(now - since)}`) === 5) break
  }
  return named.join(", ") + (lock.holders.size > named.length ? ` and ${lock.holders.size - named.length} more` : "")
}

export const make = (options: Options = {}): Effect.Effect<Locks, InvalidOption> =>
  Effect.gen(function* () {
    const { permits, warnAfter } = yield* checked(() => {
      onlyKnown(options, ["permits", "warnAfter"])
      const { permits = 1 } = options
      if (typeof permits !== "function") integer("permits", permits)
      return { permits, warnAfter: timeOf("warnAfter", options.warnAfter ?? 30_000) }
    })
    const now = yield* monotonic
    const locks = new Map<string, FairLock>()

    const resolve = (name: string, given: LockOptions, fiber: FiberId.Runtime) => {
      if (typeof name !== "string") throw invalidOption("name", "a string", name)
      onlyKnown(given, ["mode", "weight", "wait", "warnAfter", "holder"])
      const { mode, weight, holder } = given
      if (mode !== undefined && weight !== undefined) {
        throw new InvalidOption({ option: "weight", message: 'Options "mode" and "weight" were both given. Keep one.' })
      }
      if (holder !== undefined && typeof holder !== "string") throw invalidOption("holder", "a string", holder)
      const lock =
        locks.get(name) ??
        new FairLock(integer("permits", typeof permits === "function" ? permits(name) : permits), now)
      const share = oneOf("mode", mode ?? "write", ["write", "read"]) === "read" ? 0 : "all"
      return {
        lock,
        weight: weight === undefined ? share : integer("weight", weight, 1, lock.permits),
        holder: holder ?? `fiber ${FiberId.threadName(fiber)}`,
        wait: timeOf("wait", given.wait ?? Infinity),
        warnAfter: timeOf("warnAfter", given.warnAfter ?? warnAfter),
      } as const
    }

    /** Queues a request. The caller must `release` it, whether or not it is ever granted. */
    const enqueue = (name: string, given: LockOptions = {}) =>
      Effect.fiberIdWith((fiber) =>
        checked(() => {
          const { lock, weight, holder, wait, warnAfter } = resolve(name, given, fiber)
          const request = lock.holders.has(fiber.id) ? undefined : lock.enqueue(fiber.id, holder, weight)
          locks.set(name, lock)
          return request && { name, lock, request, wait, warnAfter }
        }).pipe(
          Effect.flatMap((acquisition) =>
            acquisition ? Effect.succeed(acquisition) : new AlreadyHeld({ lock: name }),
          ),
        ),
      )
    type Acquisition = { name: string; lock: FairLock; request: LockRequest; wait: number; warnAfter: number }

    const release = ({ name, lock, request }: Acquisition): Effect.Effect<void> =>
      Effect.sync(() => {
        lock.release(request)
        if (lock.holders.size === 0) locks.delete(name)
      })

    const awaitGrant = ({ name, lock, request, wait, warnAfter }: Acquisition): Effect.Effect<void, Busy> =>
      request.held
        ? Effect.void
        : Effect.gen(function* () {
            const began = now()
            const grant = Effect.async<void>((resume) => {
              request.onGrant = () => resume(Effect.void)
              if (request.held) request.onGrant()
            })
            for (let next = warnAfter; ; next *= 2) {
              if (wait > 0) yield* within(grant, Math.max(0, began + Math.min(next, wait) - now()))
              if (request.held) return
              const holders = describeHolders(lock, now())
              if (wait <= next) return yield* new LockBusy(name, holders)
              yield* Effect.logWarning(
                `${show(request.holder)} has waited ${Durations.format(next)} for lock ${show(name)}, held by ${holders}`,
              )
            }
          })

    return {
      withLock: (name, given) => (effect) =>
        Effect.acquireUseRelease(
          enqueue(name, given),
          (acquisition) => Effect.zipRight(awaitGrant(acquisition), effect),
          release,
        ),
      acquire: (name, given) =>
        Effect.uninterruptibleMask((restore) =>
          Effect.flatMap(enqueue(name, given), (acquisition) =>
            restore(awaitGrant(acquisition)).pipe(
              Effect.onError(() => release(acquisition)),
              Effect.zipRight(Effect.addFinalizer(() => release(acquisition))),
            ),
          ),
        ),
      status: Effect.sync(() =>
        Array.from(locks, ([name, lock]) => ({
          name,
          holders: Array.from(lock.holders.values(), ({ holder, since }) => ({ holder, heldFor: now() - since })),
          waiting: lock.waiting,
        })),
      ),
    }
  })
