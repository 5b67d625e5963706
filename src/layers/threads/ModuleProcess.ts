import { setImmediate } from "node:timers/promises"
import { deserialize } from "node:v8"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import program from "#embedded/process"
import {
  type Child,
  describeExit,
  type ExitStatus,
  type Pipe,
  type ProcessesService,
} from "../../services/processes/Spawner.js"
import { Tail } from "../../services/processes/Tail.js"
import type { Call } from "../../services/threads/ModuleCall.js"
import { unpack } from "../../services/threads/PackedError.js"
import { messageOf } from "../../services/values/Text.js"
import { Exited, type Host, type Link, type Listener, outOfMemory } from "./Host.js"
import { DESCRIPTORS, type FromProcess, frameOf, frameReader, SOURCE, type ToProcess } from "./ProcessProtocol.js"

const BOOTSTRAP = `require("node:vm").compileFunction(process.env.${SOURCE}, ["require", "importModule"])(require, (url) => import(url))`
/** Moves the two pipes out of the module's way. All that it prints then goes to the third. */
const REDIRECT = `exec "$@" ${DESCRIPTORS.input}<&0 ${DESCRIPTORS.output}>&1 </dev/null >&2`

/** Flags that say how modules are loaded. Others, such as `--inspect` and `--eval`, are for this process alone. */
const WITH_VALUE = /^(-r|-C|--(require|import|conditions|(experimental-)?loader))$/
const INHERITED =
  /^--((require|import|conditions|loader)=|(no-)?experimental-|enable-source-maps|preserve-symlinks|no-warnings)/
const inheritedFlags = (): ReadonlyArray<string> =>
  process.execArgv.filter(
    (flag, at, all) => WITH_VALUE.test(flag) || INHERITED.test(flag) || WITH_VALUE.test(all[at - 1] ?? ""),
  )

/** V8 follows its words on memory with a native stack, so this much of the output is searched for them. */
const KEPT_OUTPUT = 16_384
const OUTPUT_IN_MESSAGE = 2000

interface Running extends Listener {
  readonly resolve: () => void
  readonly reject: (cause: unknown) => void
}

/** A Node process that runs process.entry.ts. It is started as any command is, so it cannot outlive this one. */
export class ModuleProcess implements Host {
  readonly noun = "process"
  private child: Child | undefined
  /** Frames that wait for the process to start. */
  private readonly unsent: Array<Uint8Array> = []
  private readonly exited: Promise<void>
  private readonly read = frameReader()
  /** Settles when every frame so far has been handled. */
  private handled: Promise<void> = Promise.resolve()
  private printed = new Tail(KEPT_OUTPUT)
  private ending = false
  private failure: { readonly cause: unknown } | undefined
  private task: Running | undefined

  constructor(
    processes: ProcessesService,
    private readonly megabytes: number | undefined,
    private readonly onStray: (error: unknown) => void,
  ) {
    const limit = megabytes === undefined ? [] : [`--max-old-space-size=${megabytes}`]
    const life = Effect.gen(this, function* () {
      this.child = yield* processes.spawn({
        argv: ["/bin/sh", "-c", REDIRECT, "sh", process.execPath, ...inheritedFlags(), ...limit, "-e", BOOTSTRAP],
        env: { [SOURCE]: program },
        keepsInput: true,
        // The job's grace has passed by the time that its process is stopped.
        grace: () => 0,
        onOutput: (pipe, bytes) => this.receive(pipe, bytes),
      })
      this.unsent.splice(0).forEach(this.child.input.write)
      if (this.ending) yield* this.child.stop
      return yield* this.child.exit
    })
    this.exited = Effect.runPromiseExit(Effect.scoped(life)).then(async (exit) => {
      await this.handled
      this.failure ??= { cause: exit._tag === "Success" ? this.explain(exit.value) : Cause.squash(exit.cause) }
      if (this.task === undefined) onStray(this.failure.cause)
      else this.task.reject(this.failure.cause)
    })
  }

  run(url: string, call: Call | null, listener: Listener): Link {
    let task: Running | undefined
    const ended = new Promise<void>((resolve, reject) => {
      if (this.failure !== undefined) throw this.failure.cause
      this.send({ kind: "task", url, call })
      this.printed = new Tail(KEPT_OUTPUT)
      this.task = task = { ...listener, resolve, reject }
    })
    return { ended, send: (message) => task !== undefined && task === this.task && this.send(message) }
  }

  end(): Promise<void> {
    this.ending = true
    if (this.child !== undefined) Effect.runFork(this.child.stop)
    return this.exited
  }

  private send(message: ToProcess): void {
    let frame: Uint8Array
    try {
      frame = frameOf(message)
    } catch (error) {
      throw Object.assign(new Error(messageOf(error)), { name: "DataCloneError" })
    }
    if (this.child === undefined) this.unsent.push(frame)
    else this.child.input.write(frame)
  }

  private receive(pipe: Pipe, bytes: Uint8Array): Promise<unknown> {
    if (pipe === "stderr") {
      this.printed.push(bytes)
      return new Promise((written) => process.stderr.write(bytes, written))
    }
    const bodies = this.read(bytes)
    this.handled = this.handled.then(async () => {
      for (const body of bodies) {
        // As between the messages of a port, what one request sets off runs before the next is seen.
        if (this.handle(body) === "request") await setImmediate()
      }
    })
    return this.handled
  }

  private handle(body: Uint8Array): FromProcess["kind"] | undefined {
    const { task } = this
    try {
      const message: FromProcess = deserialize(body)
      switch (message.kind) {
        case "free":
          this.task = undefined
          task?.resolve()
          break
        case "crashed":
          this.failure ??= { cause: unpack(message.error) }
          break
        case "stray":
          this.onStray(message.message)
          break
        case "unreadable":
          task?.onUnreadable(message.message)
          break
        default:
          task?.onMessage(message)
      }
      return message.kind
    } catch (error) {
      task?.onUnreadable(error)
      return undefined
    }
  }

  private explain(status: ExitStatus): Exited {
    if (status.exitCode !== 0 && /FATAL ERROR: .*heap out of memory/.test(this.printed.text()))
      return outOfMemory(this.megabytes)
    const said = this.printed.text(OUTPUT_IN_MESSAGE).trim()
    return new Exited(`${describeExit(status)}${said === "" ? "." : `: ${said}`}`)
  }
}
