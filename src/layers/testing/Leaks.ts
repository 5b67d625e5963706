import { createHook } from "node:async_hooks"
import { performance } from "node:perf_hooks"
import { setImmediate as nextTurn, setTimeout as pause } from "node:timers/promises"
import type { Worker } from "node:worker_threads"
import * as Data from "effect/Data"
import * as Fiber from "effect/Fiber"

/** Something outlived the code that started it. */
export class Leaked extends Data.TaggedError("Leaked")<{ readonly leaks: ReadonlyArray<string> }> {
  override get message(): string {
    return `Still alive afterwards: ${this.leaks.join(", ")}. Tie each to a scope, or close it.`
  }
}

const watched: Readonly<Record<string, string>> = {
  Timeout: "timer",
  PROCESSWRAP: "process",
  TCPSERVERWRAP: "server",
  TCPWRAP: "socket",
}

/** Node closes a handle some turns after it is asked to. */
const PATIENCE = 500

export interface Search {
  /** What began since the search did, and stays. A timer or handle counts only if it keeps Node alive. */
  readonly find: () => Promise<Leaked | undefined>
  readonly stop: () => void
}

/** Follows each resource, where comparing counts would miss a leak whenever an older timer happened to end. */
export const start = (): Search => {
  const older = new Set(Fiber.unsafeRoots(undefined))
  const handles = new Map<number, { readonly kind: string; readonly resource: { readonly hasRef?: () => boolean } }>()
  const threads: Array<Worker> = []
  const onThread = (thread: Worker): void => void threads.push(thread)
  const hook = createHook({
    init: (id, type, _trigger, resource) => {
      const kind = watched[type]
      if (kind !== undefined) handles.set(id, { kind, resource })
    },
    destroy: (id) => handles.delete(id),
  }).enable()
  process.on("worker", onThread)

  const alive = (): ReadonlyArray<string> => [
    ...Fiber.unsafeRoots(undefined).flatMap((fiber) => (older.has(fiber) ? [] : ["fiber"])),
    ...threads.flatMap(({ threadId }) => (threadId === -1 ? [] : ["thread"])),
    ...[...handles.values()].flatMap(({ kind, resource }) => (resource.hasRef?.() ? [kind] : [])),
  ]

  return {
    find: async () => {
      const deadline = performance.now() + PATIENCE
      for (let kinds = alive(); kinds.length > 0; kinds = alive()) {
        const count = (kind: string): string => `${kind} × ${kinds.filter((other) => other === kind).length}`
        if (performance.now() > deadline) return new Leaked({ leaks: [...new Set(kinds)].map(count) })
        await pause(5)
        // The end of that timer is reported in the next turn.
        await nextTurn()
      }
      return undefined
    },
    stop: () => {
      hook.disable()
      process.off("worker", onThread)
    },
  }
}
