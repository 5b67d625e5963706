import { isDeepStrictEqual } from "node:util"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import * as Scope from "effect/Scope"
import type { InvalidOption, StoreError } from "../../services/Errors.js"
import { Engine } from "../../services/engine/Engine.js"
import { type LiveWorker, LiveWorkers } from "../../services/engine/LiveWorkers.js"
import * as Poller from "../../services/polling/Poller.js"
import type { PlannedJob } from "./Plan.js"

/** The workers of a config's jobs. A job that is replaced or taken out lets its running attempts end, however long. */
export interface ConfigWorkers {
  /** Starts the job's worker in place of any that it had, unless nothing that it runs can have changed. */
  readonly start: (job: PlannedJob) => Effect.Effect<void, InvalidOption | StoreError, Engine>
  readonly keepOnly: (jobs: ReadonlyArray<PlannedJob>) => Effect.Effect<void>
}

interface Started {
  readonly job: PlannedJob
  readonly scope: Scope.CloseableScope
  readonly workers: Array<LiveWorker>
}

/** Kinds that keep no code of the user's loaded between jobs. */
const SELF_CONTAINED = ["command", "shell", "http"]

const isSameWorker = ({ section: a }: PlannedJob, { section: b }: PlannedJob): boolean =>
  SELF_CONTAINED.includes(a.kind) && isDeepStrictEqual([a.work, a.policy], [b.work, b.policy])

/** How soon a slot that an old worker has left goes to the new one. */
const HANDOVER = 50

export const make: Effect.Effect<ConfigWorkers, never, Scope.Scope> = Effect.gen(function* () {
  const parent = yield* Effect.scope
  const shared = yield* Layer.makeMemoMap
  const current = new Map<string, Started>()
  const retiring = new Set<Started>()

  /** The attempts of a type's old workers count against its concurrency. */
  const shareSlots = (name: string): void => {
    const old = [...retiring].flatMap(({ job, workers }) => (job.type.name === name ? workers : []))
    const busy = old.reduce((sum, worker) => sum + worker.busy(), 0)
    for (const worker of current.get(name)?.workers ?? []) worker.reserve(busy)
  }

  /** Puts `next` in the place of the type's worker, at one instant, and closes that once it is quiet. */
  const replace = (name: string, next: Started | undefined): Effect.Effect<void> =>
    Effect.suspend(() => {
      const old = current.get(name)
      if (next === undefined) current.delete(name)
      else current.set(name, next)
      const isReplaced = old !== undefined && old !== next
      if (isReplaced) {
        for (const worker of old.workers) worker.stopClaiming()
        retiring.add(old)
      }
      shareSlots(name)
      return isReplaced ? Effect.asVoid(Effect.forkIn(retire(name, old), parent)) : Effect.void
    })

  const retire = (name: string, old: Started): Effect.Effect<void> =>
    Effect.gen(function* () {
      const share = Effect.sync(() => shareSlots(name))
      yield* Effect.orDie(Poller.make(share, { every: HANDOVER }))
      yield* Effect.forEach(old.workers, (worker) => worker.drain(Infinity))
      retiring.delete(old)
      yield* share
      yield* Effect.uninterruptible(Scope.close(old.scope, Exit.void))
    }).pipe(Effect.scoped, Effect.interruptible)

  const start: ConfigWorkers["start"] = (job) =>
    Effect.gen(function* () {
      const { name } = job.type
      const running = current.get(name)
      if (running !== undefined && isSameWorker(running.job, job)) return
      const engine = yield* Engine
      const live = Context.get(engine.parts, LiveWorkers)
      const started: Started = { job, scope: yield* Scope.fork(parent, ExecutionStrategy.sequential), workers: [] }
      const register = (worker: LiveWorker) =>
        Effect.suspend(() => {
          started.workers.push(worker)
          return Effect.zipRight(replace(name, started), live.register(worker))
        })
      yield* Layer.buildWithMemoMap(job.worker, shared, started.scope).pipe(
        Effect.provideService(Engine, {
          ...engine,
          parts: Context.add(engine.parts, LiveWorkers, { ...live, register }),
        }),
        Effect.onError(() => Scope.close(started.scope, Exit.void)),
      )
    })

  return {
    start,
    keepOnly: (jobs) =>
      Effect.suspend(() => {
        const kept = new Set(jobs.map(({ type }) => type.name))
        const dropped = [...current.keys()].filter((name) => !kept.has(name))
        return Effect.forEach(dropped, (name) => replace(name, undefined), { discard: true })
      }),
  }
})
