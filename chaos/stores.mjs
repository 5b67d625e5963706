// A store to run against, with the faults that only it can have.
import { once } from "node:events"
import { statSync } from "node:fs"
import { connect, createServer } from "node:net"
import { join } from "node:path"
import { setTimeout as pause } from "node:timers/promises"
import Database from "better-sqlite3"
import pg from "pg"
import { startPostgres } from "../scripts/postgres.mjs"

function sqlite(dir) {
  const location = join(dir, "jobs.db")
  const sizeOf = (suffix) => statSync(location + suffix, { throwIfNoEntry: false })?.size ?? 0
  const lock = async (millis) => {
    const database = new Database(location, { timeout: 0 })
    while (!database.inTransaction) {
      try {
        database.exec("BEGIN IMMEDIATE")
      } catch {
        await pause(2)
      }
    }
    await pause(millis)
    database.close()
  }
  return {
    location,
    route: async () => ({ location, close: () => {} }),
    faults: { "lock the file": lock },
    size: () => sizeOf("") + sizeOf("-wal"),
    stop: () => {},
  }
}

/** A node's own way to the server. While it is cut no byte passes and nothing says so; then its connections reset. */
async function proxy(url) {
  const sockets = new Set()
  let passing = true
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port: Number(new URL(url).port), host: "127.0.0.1", noDelay: true })
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from)
      from.on("data", (bytes) => passing && to.write(bytes))
      from.on("error", () => {}).on("close", () => sockets.delete(from) && to.destroySoon())
    }
  })
  await once(server.listen(0, "127.0.0.1"), "listening")
  const reset = () => {
    for (const socket of sockets) socket.destroy()
  }
  return {
    location: Object.assign(new URL(url), { port: server.address().port }).href,
    cut: async (millis) => {
      passing = false
      await pause(millis)
      reset()
      passing = true
    },
    close: () => server.close() && reset(),
  }
}

async function postgres() {
  const server = await startPostgres()
  const ask = async (statement) => {
    const client = new pg.Client(server.url)
    await client.connect()
    return (await client.query(statement).finally(() => client.end())).rows
  }
  await ask("create table effects (job text not null, run text not null)")
  const restart = (end) => async (millis) => {
    await end()
    await pause(millis / 2)
    await server.start()
  }
  return {
    location: server.url,
    route: () => proxy(server.url),
    faults: {
      "restart Postgres": restart(server.shutDown),
      "crash Postgres": restart(server.kill),
      "end all connections": () =>
        ask(
          "select pg_terminate_backend(pid) from pg_stat_activity where backend_type = 'client backend' and pid <> pg_backend_pid()",
        ),
    },
    effects: () => ask("select job, run from effects"),
    size: async () => Number((await ask("select pg_database_size(current_database()) as size"))[0].size),
    stop: server.stop,
  }
}

export const stores = { sqlite, postgres }
