import { invalidOption, JobCancelled } from "../../services/Errors.js"
import type { JobOptions } from "../../services/Policy.js"
import { type Item, Mapping, type Mode } from "../../services/pool/control/Mapping.js"
import type { PoolController } from "../../services/pool/control/PoolController.js"
import type { MapOptions } from "../../services/pool/options/SharedTypes.js"
import type { Entry, Run, TaskExit } from "../../services/pool/tasks/Entry.js"
import { errorOf, isCancellation } from "../../services/pool/tasks/TaskErrors.js"
import type { Abortable, PoolTask } from "./PoolTypes.js"

const SIGNAL = ["signal"]

/** The run that each handler's signal belongs to. It is how a pool knows that one of its own handlers is calling. */
export const runsBySignal = new WeakMap<AbortSignal, Run>()

const ownerOf = (controller: PoolController, signal: AbortSignal | undefined): Run | undefined => {
  if (signal === undefined) return undefined
  if (typeof signal?.addEventListener !== "function") throw invalidOption("signal", "an AbortSignal", signal)
  if (signal.aborted) throw signal.reason
  const run = runsBySignal.get(signal)
  return controller.owns(run) ? run : undefined
}

const listeners = new WeakMap<AbortSignal, Set<() => void>>()

function tellListeners(this: AbortSignal): void {
  // The newest first, so that a queued task is gone before the slot ahead of it frees.
  for (const listener of [...(listeners.get(this) ?? [])].reverse()) listener()
}

/** One listener on the signal for any number of tasks: Node searches its list on each add, and warns past ten. */
const onAbort = (signal: AbortSignal | undefined, listener: () => void): (() => void) => {
  if (signal === undefined) return () => {}
  const all = listeners.get(signal) ?? new Set()
  if (all.size === 0) signal.addEventListener("abort", tellListeners)
  listeners.set(signal, all.add(listener))
  return () => {
    if (all.delete(listener) && all.size === 0) signal.removeEventListener("abort", tellListeners)
  }
}

const lending = async <A>(controller: PoolController, owner: Run, wait: Promise<A>): Promise<A> => {
  controller.lend(owner)
  try {
    return await wait
  } finally {
    await new Promise<void>((resume) => controller.reclaim(owner, resume))
  }
}

const resultOf = (entry: Entry): Promise<unknown> =>
  new Promise((resolve, reject) => {
    if (entry.resolve === undefined && entry.outcome === undefined) entry.resolve = resolve
    else entry.watch((outcome) => (outcome._tag === "Success" ? resolve(outcome.value) : reject(errorOf(outcome))))
  })

const abortableResult = (controller: PoolController, entry: Entry, signal: AbortSignal): Promise<unknown> =>
  new Promise((resolve, reject) => {
    const waiter = (outcome: TaskExit): void => {
      forget()
      if (outcome._tag === "Success") resolve(outcome.value)
      else reject(signal.aborted && isCancellation(outcome) ? signal.reason : errorOf(outcome))
    }
    const forget = onAbort(signal, () => {
      if (controller.giveUp(entry)) return
      forget()
      entry.unwatch(waiter)
      reject(signal.reason)
    })
    entry.watch(waiter)
  })

export const run = (
  controller: PoolController,
  input: unknown,
  options: (JobOptions & Abortable) | undefined,
): Promise<unknown> => {
  try {
    const entry = controller.admission.prepare(input, options, SIGNAL)
    const signal = options?.signal
    if (signal === undefined) return resultOf(controller.admit(entry))
    const owner = ownerOf(controller, signal)
    if (owner === undefined) return abortableResult(controller, controller.admit(entry), signal)
    return lending(controller, owner, abortableResult(controller, controller.adopt(owner, entry), signal))
  } catch (refusal) {
    return Promise.reject(refusal)
  }
}

/**
 * Handlers often do not await this. So a refusal is thrown, to fail the attempt and not the process; and the rejection
 * that a stopped attempt gets counts as handled.
 */
export const spawn = (controller: PoolController, ...given: Parameters<PoolController["spawn"]>): Promise<unknown> => {
  try {
    return Promise.resolve(controller.spawn(...given))
  } catch (refusal) {
    if (!(refusal instanceof JobCancelled)) throw refusal
    const rejection = Promise.reject(refusal)
    rejection.catch(() => {})
    return rejection
  }
}

/** Its promises are made when first read, so that a failure nobody waits for is no unhandled rejection. */
const taskOf = (
  controller: PoolController,
  entry: Entry,
  created: boolean,
  owner: Run | undefined,
): PoolTask<unknown> => {
  const waiting = <A>(wait: Promise<A>): Promise<A> => {
    const promise = owner === undefined || entry.outcome !== undefined ? wait : lending(controller, owner, wait)
    promise.catch(() => {})
    return promise
  }
  const start = (): Promise<void> =>
    new Promise((resolve, reject) => {
      controller.watchStart(entry, resolve)
      entry.watch((outcome) => reject(errorOf(outcome)))
    })
  let started: Promise<void> | undefined
  let result: Promise<unknown> | undefined
  return {
    id: String(entry.id),
    created,
    get started() {
      started ??= waiting(start())
      return started
    },
    get result() {
      result ??= waiting(resultOf(entry))
      return result
    },
    cancel: () =>
      new Promise((resolve) => {
        controller.cancel(entry)
        entry.watch(() => resolve())
      }),
  }
}

export const submit = (controller: PoolController, input: unknown, options: (JobOptions & Abortable) | undefined) =>
  new Promise<PoolTask<unknown>>((resolve, reject) => {
    const entry = controller.admission.prepare(input, options, SIGNAL)
    const signal = options?.signal
    const owner = ownerOf(controller, signal)
    let accepted: Entry | undefined
    const forget = onAbort(signal, () => {
      forget()
      if (accepted !== undefined) controller.giveUp(accepted)
      controller.admission.withdraw(entry)
      reject(signal?.reason)
    })
    const onAdmit = (answer: Entry | Error): void => {
      if (answer instanceof Error) {
        forget()
        reject(answer)
        return
      }
      accepted = answer
      if (signal !== undefined) answer.watch(forget)
      resolve(taskOf(controller, answer, answer === entry, owner))
    }
    controller.offer(entry, onAdmit, owner)
  })

export type Source = Iterable<unknown> | AsyncIterable<unknown>

const iteratorOf = (inputs: Source): { sync?: Iterator<unknown>; async?: AsyncIterator<unknown> } => {
  const source = Object(inputs)
  if (Symbol.asyncIterator in source) return { async: source[Symbol.asyncIterator]() }
  if (Symbol.iterator in source) return { sync: source[Symbol.iterator]() }
  throw invalidOption("inputs", "an iterable or an async iterable", inputs)
}

/** Items as they become due. If the input throws, the tasks already added still run and their items come first. */
export async function* items(
  controller: PoolController,
  inputs: Source,
  mode: Mode,
  options: (MapOptions & Abortable) | undefined,
) {
  const signal = options?.signal
  const owner = ownerOf(controller, signal)
  const mapping = new Mapping(controller, owner, mode, options, SIGNAL)
  const { sync, async } = iteratorOf(inputs)
  const change = () => new Promise<void>((resolve) => Object.assign(mapping, { onChange: resolve }))
  let inputFailure: { readonly error: unknown } | undefined
  let reading = false
  const feed = (next: IteratorResult<unknown>): void => (next.done ? mapping.end() : mapping.add(next.value))
  const fill = async (): Promise<void> => {
    reading = true
    try {
      while (mapping.hasRoom) feed(sync?.next() ?? (await (async as AsyncIterator<unknown>).next()))
    } catch (error) {
      inputFailure = { error }
      mapping.end()
    }
    reading = false
  }
  const forget = onAbort(signal, () => mapping.stop())
  if (owner !== undefined) controller.lend(owner)
  try {
    for (;;) {
      if (signal?.aborted) throw signal.reason
      const due: Array<Item> = mapping.take()
      if (due.length === 0 && mapping.isOver) break
      const changed = change()
      if (!reading) void fill()
      if (due.length > 0) yield due
      else await changed
    }
    if (inputFailure !== undefined) throw inputFailure.error
  } finally {
    forget()
    mapping.stop()
    while (!mapping.isOver) await change()
    if (owner !== undefined) await new Promise<void>((resume) => controller.reclaim(owner, resume))
    const closing = (sync ?? async)?.return?.()
    // A read in progress cannot be interrupted, and may never end.
    if (reading) Promise.resolve(closing).catch(() => {})
    else await closing
  }
}
