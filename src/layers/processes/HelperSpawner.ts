import { connect } from "node:net"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as FiberId from "effect/FiberId"
import {
  type Child,
  type ExitStatus,
  ProcessError,
  type ProcessesService,
  type SpawnRequest,
} from "../../services/processes/Spawner.js"
import { messageOf } from "../../services/values/Text.js"
import type { Helper } from "./Helper.js"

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

const launch = (helper: () => Helper, request: SpawnRequest): Effect.Effect<Child, ProcessError> =>
  Effect.async((resume) => {
    const done = Deferred.unsafeMake<ExitStatus, ProcessError>(FiberId.none)
    const exit = Deferred.await(done)
    let state: "starting" | "running" | "ended" = "starting"
    const ended = (outcome: ExitStatus | ProcessError): void => {
      const started = state === "running"
      state = "ended"
      if (!(outcome instanceof ProcessError)) Deferred.unsafeDone(done, Exit.succeed(outcome))
      else if (started) Deferred.unsafeDone(done, Exit.fail(outcome))
      else resume(Exit.fail(outcome))
    }
    const started = (pid: number): void => {
      state = "running"
      resume(Effect.succeed({ pid, exit, stop }))
    }
    let askToStop: () => void
    const stop = Effect.suspend(() => {
      if (state === "ended") return Effect.void
      askToStop()
      return Effect.ignore(exit)
    })
    try {
      askToStop = helper().start(request, { started, ended })
    } catch (error) {
      ended(new ProcessError({ reason: "system", message: `No command can be started: ${messageOf(error)}` }))
    }
  })

/** The service over whichever helper `helper` gives at the time. */
export const serviceOf = (helper: () => Helper): ProcessesService => ({
  accepts,
  spawn: (request) => Effect.acquireRelease(launch(helper, request), (child) => child.stop),
})
