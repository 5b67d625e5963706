// A throwaway Postgres on loopback, for tests and benchmarks.
// `node scripts/postgres.mjs [BIN_FOLDER]` prints the URL of one and keeps it until interrupted.
import { execFile, execFileSync, spawn } from "node:child_process"
import { randomBytes } from "node:crypto"
import { once } from "node:events"
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { createServer } from "node:net"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { promisify } from "node:util"
import { besideServer, findPostgres } from "./postgres-programs.mjs"

const isRoot = process.getuid?.() === 0
const idOfNobody = (flag) => Number(execFileSync("id", [flag, "nobody"]))

/** Spawn options for servers that refuse to run as root. Every system has `nobody`; few have `postgres`. */
export const unprivileged = () => (isRoot ? { uid: idOfNobody("-u"), gid: idOfNobody("-g") } : {})

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1")
  await once(server, "listening")
  const { port } = server.address()
  await once(server.close(), "close")
  return port
}

/** Ends the server and removes its files when our end of the pipe closes, even if we are killed. */
const guard = (home) => {
  const script =
    'read _; [ -f "$0/data/postmaster.pid" ] && kill -QUIT "$(head -1 "$0/data/postmaster.pid")" && sleep 1'
  return spawn("sh", ["-c", `${script}; rm -rf "$0"`, home], { detached: true, stdio: ["pipe", "ignore", "ignore"] })
}

const ready = (server) =>
  new Promise((resolve, reject) => {
    let log = ""
    server.on("error", reject).on("exit", () => reject(new Error(`Postgres did not start:\n${log}`)))
    server.stderr.on("data", (chunk) => {
      log = (log + chunk).slice(-4000)
      if (/ready to accept (read.only )?connections/.test(log)) resolve()
    })
  })

/**
 * Starts a server with Postgres's own defaults, durability included, apart from `settings`. `bin` names a folder of
 * other binaries. `kill()` ends it as a crash would and `shutDown()` cleanly; `start()` brings it back on the same
 * port with the same data. `stop()` ends it for good and removes its files.
 *
 * With `standbyOf`, the URL of another server, it is a standby of that one which receives nothing after its base
 * backup, as if it lagged. `select pg_promote()` makes it a primary.
 */
export async function startPostgres({ settings = {}, bin: given, standbyOf } = {}) {
  const { bin } = findPostgres(given)
  const home = mkdtempSync(join(isRoot ? "/tmp" : tmpdir(), "jobscope-postgres-"))
  const watcher = guard(home)
  const password = standbyOf ? new URL(standbyOf).password : randomBytes(12).toString("hex")
  const port = await freePort()
  const options = { ...unprivileged(), cwd: home, env: { PATH: process.env.PATH, LC_ALL: "C" } }
  const all = { port, listen_addresses: "127.0.0.1", unix_socket_directories: "", ...settings }
  const flags = Object.entries(all).map(([name, value]) => `--${name}=${value}`)
  let server

  const start = () => {
    server = spawn(join(bin, "postgres"), ["-D", "data", ...flags], { ...options, stdio: ["ignore", "ignore", "pipe"] })
    return ready(server)
  }
  const end = async (signal) => {
    if (server?.pid === undefined || server.exitCode !== null || server.signalCode !== null) return
    server.kill(signal)
    await once(server, "close")
  }
  const stop = async () => {
    await end("SIGQUIT")
    rmSync(home, { recursive: true, force: true })
    if (watcher.stdin.writable) await Promise.all([once(watcher, "close"), watcher.stdin.end()])
  }

  try {
    writeFileSync(join(home, "password"), password)
    chmodSync(home, 0o700)
    if (isRoot) execFileSync("chown", ["-hR", `${options.uid}:${options.gid}`, home])
    const setup = "-D data -U postgres -A scram-sha-256 --pwfile=password -E UTF8 --locale=C --no-sync"
    const run = (program, args) => promisify(execFile)(besideServer(program, bin), args.split(" "), options)
    if (standbyOf === undefined) await run("initdb", setup)
    else {
      await run("pg_basebackup", `-D data -d ${standbyOf} --checkpoint=fast --no-sync --no-manifest`)
      writeFileSync(join(home, "data", "standby.signal"), "")
    }
    await start()
  } catch (error) {
    await stop()
    throw error
  }
  const url = `postgres://postgres:${password}@127.0.0.1:${port}/postgres`
  return { url, port, start, stop, kill: () => end("SIGQUIT"), shutDown: () => end("SIGINT") }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const server = await startPostgres({ bin: process.argv[2] })
  console.log(server.url)
  for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, server.stop)
}
