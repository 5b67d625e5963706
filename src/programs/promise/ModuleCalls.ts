import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Runtime from "effect/Runtime"
import * as Scope from "effect/Scope"
import type * as Modules from "../../layers/threads/Modules.js"
import type { AnyJobType } from "../../services/catalog/JobType.js"
import { invalidOption } from "../../services/Errors.js"
import * as ModuleHandler from "../../services/threads/ModuleHandler.js"
import type { Definition } from "../../services/threads/ModuleSpec.js"
import { createPool } from "./CreatePool.js"
import { asyncDispose } from "./Dispose.js"
import { handleOf, type JobQueue, startWorker, type Worker } from "./JobQueue.js"
import { warningsTo } from "./Open.js"
import type { Pool, PoolOptions } from "./PoolTypes.js"
import { unwrapping } from "./Unwrap.js"

export interface ModulePoolOptions<Input> extends Definition, Omit<PoolOptions<Input>, "resource"> {}

/** Loaded on first use, because it brings Effect's streams and schemas, which would slow every program's start. */
const modules = Effect.promise(() => import("../../layers/threads/Modules.js"))

/** As `jobs.work`, with a module's function as the handler. Its threads end with the worker. */
export const workModule = async (jobs: JobQueue, type: AnyJobType, options: Modules.WorkerOptions): Promise<Worker> => {
  const handle = handleOf(jobs)
  if (handle === undefined) throw invalidOption("jobs", "a queue from open()", jobs)
  return startWorker(
    handle,
    Effect.flatMap(modules, ({ worker }) => worker(type, options)),
  )
}

/** As `createPool`, with a module's function as the handler. Its threads end with the pool. */
export const createModulePool = async <Input = unknown, Output = unknown>(
  options: ModulePoolOptions<Input>,
): Promise<Pool<Input, Output>> => {
  const run = unwrapping(Runtime.defaultRuntime)
  const scope = Effect.runSync(Scope.make())
  const release = (): Promise<void> => run(Scope.close(scope, Exit.void))
  try {
    const loading = Effect.provide(
      Scope.extend(
        Effect.flatMap(modules, ({ load }) => load(options, ModuleHandler.asPromise)),
        scope,
      ),
      warningsTo(options?.onWarning),
    )
    const loaded = await run(loading)
    const pool = createPool(loaded.handler as (input: Input) => Promise<Output>, loaded.options)
    let released: Promise<void> | undefined
    const close: typeof pool.close = async (closing) => {
      await pool.close(closing)
      released ??= release()
      await released
    }
    return { ...pool, close, [asyncDispose]: () => close() }
  } catch (error) {
    await release()
    throw error
  }
}
