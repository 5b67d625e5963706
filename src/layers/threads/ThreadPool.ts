import { WHOLE } from "../../services/threads/ModuleCall.js"
import type { Module } from "../../services/threads/ModuleHandler.js"
import type { Thread } from "./Thread.js"

/** An idle thread ends after this long, unless it is the last. */
const IDLE = 60_000
const LONGEST_TIMER = 2 ** 31 - 1

const untilLoaded = (thread: Thread, signal: AbortSignal): Promise<unknown> =>
  new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason)
    signal.addEventListener("abort", abort)
    thread.loaded.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort))
  })

/**
 * Starts a thread when a call finds none idle, so the caller's slots bound their number. Loading counts against an
 * attempt's timeout, so a thread is replaced as soon as it is lost, and never killed for an attempt that it has not
 * begun: one timeout would otherwise lead to the next for ever.
 */
export const inThreads = (start: () => Thread): Module => {
  const all = new Set<Thread>()
  /** Taken from the end, so that surplus threads grow idle. */
  const idle: Array<{ readonly thread: Thread; readonly timer: NodeJS.Timeout }> = []
  let closed = false

  const retire = (thread: Thread): Promise<unknown> => thread.kill().then(() => all.delete(thread))

  const fresh = (): Thread => {
    if (closed) throw new Error("The module's threads have been closed.")
    const thread = start()
    all.add(thread)
    return thread
  }

  const take = (): Thread => {
    for (let spare = idle.pop(); spare !== undefined; spare = idle.pop()) {
      clearTimeout(spare.timer)
      if (spare.thread.usable) return spare.thread
      void retire(spare.thread)
    }
    return fresh()
  }

  const keepIdle = (thread: Thread): void => {
    const expire = (): void => {
      if (all.size === 1) return
      idle.splice(idle.indexOf(spare), 1)
      void retire(thread)
    }
    const spare = { thread, timer: setTimeout(expire, IDLE).unref() }
    if (thread.isLoaded) idle.push(spare)
    else idle.unshift(spare)
  }

  const giveBack = async (thread: Thread): Promise<void> => {
    if (thread.usable) return keepIdle(thread)
    await retire(thread)
    if (thread.isLoaded && !closed) keepIdle(fresh())
  }

  return {
    load: () => {
      const thread = take()
      return thread.loaded.finally(() => giveBack(thread))
    },
    run: async (call, channel, attempt) => {
      const signal = channel.signal(WHOLE)
      signal.throwIfAborted()
      const thread = take()
      const timers: Array<NodeJS.Timeout> = []
      const killLater = (): void => {
        timers.push(setTimeout(() => void thread.kill(), Math.min(attempt?.grace ?? 0, LONGEST_TIMER)))
      }
      let forget: (() => void) | undefined
      if (attempt !== undefined) attempt.killable = true
      try {
        if (!thread.isLoaded) await untilLoaded(thread, signal)
        signal.throwIfAborted()
        signal.addEventListener("abort", killLater)
        forget = attempt?.onHurry(killLater)
        return await thread.run(call, channel)
      } finally {
        signal.removeEventListener("abort", killLater)
        forget?.()
        timers.forEach(clearTimeout)
        await giveBack(thread)
      }
    },
    close: async () => {
      closed = true
      for (const { timer } of idle.splice(0)) clearTimeout(timer)
      await Promise.all([...all].map(retire))
    },
  }
}
