import { connect } from "node:net"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as FiberId from "effect/FiberId"
import * as Scope from "effect/Scope"
import {
  type Child,
  type ExitStatus,
  type Input,
  ProcessError,
  type ProcessesService,
  type SpawnRequest,
} from "../../services/processes/Spawner.js"
import { messageOf } from "../../services/values/Text.js"
import type { Controls, Helper } from "./Helper.js"
import { Throttle } from "./Throttle.js"

const CONNECT_TIME = 1000

const accepts = (host: string, port: number): Effect.Effect<boolean> =>
  Effect.async((resume) => {
    const socket = connect({ host, port, timeout: CONNECT_TIME, autoSelectFamily: true })
    const answer = (open: boolean): void => {
      socket.destroy()
      resume(Effect.succeed(open))
    }
    // On loopback, a connection to a free port can be given that very port, and meet itself.
    socket.on("connect", () => answer(socket.localPort !== port || socket.localAddress !== socket.remoteAddress))
    socket.on("error", () => answer(false))
    socket.on("timeout", () => answer(false))
    return Effect.sync(() => socket.destroy())
  })

/** `start` may be tried again after it has failed. `stop` is safe at any time, and waits for the command's end. */
const commandOf = (helper: () => Helper, request: SpawnRequest, onEnd: () => void) => {
  const done = Deferred.unsafeMake<ExitStatus, ProcessError>(FiberId.none)
  const exit = Deferred.await(done)
  let running = false
  let unwanted = false
  let controls: Controls
  let written = 0
  let read: number | undefined
  const input: Input = {
    write: (bytes) => {
      written += bytes.length
      controls.write(bytes, false)
    },
    end: () => controls.write(new Uint8Array(0), true),
    unread: () => (read === undefined ? undefined : written - read),
  }
  const stop = Effect.suspend(() => {
    unwanted = true
    if (!running) return Effect.sync(onEnd)
    controls.stop()
    return Effect.ignore(exit)
  })
  const start = Effect.async<Child, ProcessError>((resume) => {
    const started = (pid: number): void => {
      running = true
      // Its scope was closed before it had started.
      if (unwanted) controls.stop()
      resume(Effect.succeed({ pid, exit, stop, input }))
    }
    const ended = (outcome: ExitStatus | ProcessError): void => {
      if (running) {
        running = false
        onEnd()
        Deferred.unsafeDone(done, outcome instanceof ProcessError ? Exit.fail(outcome) : Exit.succeed(outcome))
      } else resume(Exit.fail(outcome as ProcessError))
    }
    try {
      const consumed = (count: number): void => {
        read = count
      }
      controls = helper().start(request, { started, ended, consumed })
    } catch (error) {
      ended(new ProcessError({ reason: "system", message: `No command can be started: ${messageOf(error)}` }))
    }
  })
  return { start: Effect.uninterruptible(start), stop }
}

/** The service over whichever helper `helper` gives at the time. */
export const serviceOf = (helper: () => Helper): ProcessesService => {
  const throttle = new Throttle()
  const spawn: ProcessesService["spawn"] = (request) =>
    Effect.flatMap(Effect.scope, (scope) => {
      const { whileWaiting } = request
      const ticket = throttle.ticket()
      const { start, stop } = commandOf(helper, request, () => throttle.leave(ticket))
      // Not `Effect.acquireRelease`, whose finalizer first restores every fiber ref: that is dear for a short command.
      return Effect.flatMap(Scope.addFinalizer(scope, stop), () =>
        whileWaiting === undefined ? start : throttle.admit(ticket, start, whileWaiting),
      )
    })
  return { accepts, spawn }
}
