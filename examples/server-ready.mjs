// Starts a web server as a process of its own, goes on once it is ready, and ends it with the scope.
//   node examples/server-ready.mjs
import { Console, Effect } from "effect"
import { NodeProcesses, Processes } from "jobscope"

const node = (script) => [process.execPath, "-e", script]
const server = (port) =>
  node(`const server = require("node:http").createServer((request, response) => response.end("hello"))
    setTimeout(() => server.listen(${port}, "127.0.0.1", () => console.log("listening on", server.address().port)), 100)`)

const get = (port) =>
  Effect.tryPromise(async () => (await fetch(`http://127.0.0.1:${port}`)).text()).pipe(
    Effect.orElseSucceed(() => "no answer"),
  )

const program = Effect.gen(function* () {
  // By a line of output, which can also say where the server is.
  const port = yield* Effect.gen(function* () {
    const { readyLine } = yield* Processes.start(server(0), { ready: { line: "listening on", timeout: "30s" } })
    const port = Number(readyLine.split(" ").at(-1))
    yield* Console.log(`ready by line: ${yield* get(port)}`)
    return port
  }).pipe(Effect.scoped)
  yield* Console.log(`after its scope: ${yield* get(port)}`)

  // By its port.
  yield* Processes.start(server(port), { ready: { port } })
  yield* Console.log(`ready by port: ${yield* get(port)}`)

  // A server that exits early, or stays silent, is an error that says so.
  const crash = node("console.error('no config'); process.exit(3)")
  const crashed = yield* Effect.flip(Processes.start(crash, { ready: { line: "listening" } }))
  const silent = yield* Effect.flip(
    Processes.start(["sleep", "60"], { ready: { line: "listening", timeout: "100ms" } }),
  )
  for (const error of [crashed, silent]) yield* Console.log(`${error.reason}: ${error.message}`)
})

await Effect.runPromise(program.pipe(Effect.scoped, Effect.provide(NodeProcesses.layer)))
