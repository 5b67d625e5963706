import { spawn } from "node:child_process"
import { once } from "node:events"
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { connect, createServer } from "node:net"
import { join } from "node:path"
import { onTestFinished } from "vitest"
import { freePort, unprivileged } from "../../scripts/postgres.mjs"

const at = (url, port) => Object.assign(new URL(url), { hostname: "127.0.0.1", port }).href

/**
 * A loopback proxy to the server of `url`, for the current test.
 * - `cut()` resets every connection.
 * - `switchTo(port)` does too, and sends new connections to another server.
 * - `silence()` drops all traffic without a word. After `restore()` new connections work, and the old stay dead.
 * - `loseRequest(pattern)` silences the next connection that sends a match, and `loseAnswer(pattern)` delivers the
 *   match and resets the connection in place of the answer. Both resolve when that has happened.
 */
export async function proxyTo(url) {
  let { hostname, port } = new URL(url)
  const links = new Set()
  let silent = false
  let trap: { pattern: RegExp; deliver: boolean; sprung: () => void } | undefined

  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: hostname, port: Number(port || 5432), noDelay: true })
    const link = {
      dead: silent,
      cut: () => {
        links.delete(link)
        near.destroy()
        far.destroy()
      },
    }
    let onAnswer: (() => void) | undefined
    links.add(link)
    near.on("data", (chunk) => {
      if (!link.dead && trap?.pattern.test(chunk.toString("latin1"))) {
        const { deliver, sprung } = trap
        trap = undefined
        link.dead = !deliver
        if (deliver) onAnswer = sprung
        else sprung()
      }
      if (!link.dead) far.write(chunk)
    })
    far.on("data", (chunk) => {
      if (onAnswer === undefined) return link.dead || near.write(chunk)
      link.cut()
      onAnswer()
    })
    near.on("error", link.cut).on("close", link.cut)
    far.on("error", () => {}).on("close", () => link.dead || near.end())
  }).listen(0, "127.0.0.1")
  await once(server, "listening")

  const cut = () => {
    for (const link of links) link.cut()
  }
  const set = (pattern, deliver) =>
    new Promise<void>((sprung) => {
      trap = { pattern, deliver, sprung }
    })
  onTestFinished(async () => {
    cut()
    await once(server.close(), "close")
  })
  return {
    url: at(url, server.address().port),
    connections: () => links.size,
    cut,
    switchTo: (other) => {
      port = other
      cut()
    },
    silence: () => {
      silent = true
      for (const link of links) link.dead = true
    },
    restore: () => {
      silent = false
    },
    loseRequest: (pattern) => set(pattern, false),
    loseAnswer: (pattern) => set(pattern, true),
  }
}

/** A PgBouncer before the server of `url`, for the current test: `{ url, log() }`. */
export async function pgBouncerTo(url, mode) {
  const { hostname, port, username, password, pathname } = new URL(url)
  const home = mkdtempSync("/tmp/jobscope-pgbouncer-")
  const ownPort = await freePort()
  const settings = `
[databases]
${pathname.slice(1)} = host=${hostname} port=${port || 5432}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${ownPort}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users
pool_mode = ${mode}
default_pool_size = ${mode === "session" ? 20 : 3}
`
  writeFileSync(join(home, "pgbouncer.ini"), settings)
  writeFileSync(join(home, "users"), `"${username}" "${decodeURIComponent(password)}"\n`)
  chmodSync(home, 0o755)
  const env = { PATH: `${process.env.PATH}:/usr/sbin` }
  const child = spawn("pgbouncer", ["pgbouncer.ini"], { ...unprivileged(), cwd: home, env, stdio: "pipe" })
  const closed = new Promise((resolve) => child.on("close", resolve))
  onTestFinished(async () => {
    child.kill("SIGKILL")
    await closed
    rmSync(home, { recursive: true })
  })
  let log = ""
  await new Promise((resolve, reject) => {
    child.on("error", () => reject(new Error("These tests need PgBouncer. Install the package pgbouncer.")))
    child.on("exit", () => reject(new Error(`PgBouncer did not start:\n${log}`)))
    child.stderr.on("data", (chunk) => {
      log += chunk
      if (log.includes("process up")) resolve(undefined)
    })
  })
  return { url: at(url, ownPort), log: () => log }
}
