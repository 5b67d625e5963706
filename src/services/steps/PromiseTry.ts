import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type { Snapshot } from "../slots/AsyncContext.js"
import { Attempt, type StopReason } from "../slots/Attempt.js"
import { launchPromise } from "../slots/Launch.js"
import type { StepRun } from "./StepRun.js"
import type { StepContext } from "./StepTypes.js"
import type { RunningTry } from "./StepWork.js"

type AnyExit = Exit.Exit<unknown, unknown>

class Context implements StepContext {
  readonly #own: Attempt

  constructor(
    readonly attempt: number,
    own: Attempt,
  ) {
    this.#own = own
  }

  get signal(): AbortSignal {
    return this.#own.signal
  }
}

/** One call of a Promise handler's step function. It begins at once. */
export class PromiseTry implements RunningTry {
  /** Told when it ends, unless `exit` is awaited by then. */
  onEnd: ((exit: AnyExit) => void) | undefined = undefined
  private ended: AnyExit | undefined = undefined
  private readonly own = new Attempt()

  constructor(run: StepRun, name: string, attempt: number, snapshot: Snapshot, call: (step: StepContext) => unknown) {
    const { own } = this
    const context = new Context(attempt, own)
    own.snapshot = snapshot
    run.tries.add(own)
    run.spawnCounts.delete(name)
    launchPromise(
      own,
      () => run.services.nesting.run(run, name, () => call(context)),
      (exit) => {
        run.tries.delete(own)
        this.ended = exit
        this.onEnd?.(exit)
      },
    )
  }

  get exit(): Effect.Effect<AnyExit> {
    return Effect.async((resume) => {
      if (this.ended !== undefined) resume(Effect.succeed(this.ended))
      else this.onEnd = (exit) => resume(Effect.succeed(exit))
    })
  }

  stop(reason: StopReason): Effect.Effect<void> {
    return Effect.sync(() => this.own.abort(reason))
  }
}
