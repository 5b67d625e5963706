// Threads load this file, so it imports no Effect.
import { AsyncLocalStorage } from "node:async_hooks"
import type { StepNesting } from "../../services/attempts/JobContext.js"

const current = new AsyncLocalStorage<{ readonly owner: object; readonly name: string; isRunning: boolean }>()
let running = 0

export const nesting: StepNesting = {
  run: async (owner, name, work) => {
    const step = { owner, name, isRunning: true }
    running++
    try {
      return await current.run(step, work)
    } finally {
      step.isRunning = false
      // Before Node 24, a storage slows every promise in the process for as long as it is enabled.
      if (--running === 0) current.disable()
    }
  },
  current: (owner) => {
    const step = current.getStore()
    return step?.owner === owner && step.isRunning ? step.name : undefined
  },
}
