// Postgres as hosts, Prisma and administrators hand it over.
import { execFile, execFileSync } from "node:child_process"
import { chmodSync, mkdtempSync, rmSync } from "node:fs"
import { join } from "node:path"
import { promisify } from "node:util"
import { afterEach, describe, expect, it, onTestFinished, vi } from "vitest"
import { unprivileged } from "../../scripts/postgres.mjs"
import * as Stores from "../../src/programs/Stores.js"
import { defineJob, open } from "../../src/promise.js"
import { restore } from "../formats/samples.js"
import { run } from "../store/rig.js"
import { emptyDatabase, freshName, postgresUrl, privatePostgres, sharedPostgres, sql } from "../support/postgres.js"
import { openQueue } from "../support/queues.js"
import { clientAt, connectRig } from "./support.js"

const echo = defineJob("echo")
afterEach(() => void vi.unstubAllEnvs())

/** A self-signed certificate for 127.0.0.1, which the server's user can read. */
function certificate() {
  const folder = mkdtempSync("/tmp/jobscope-tls-")
  onTestFinished(() => rmSync(folder, { recursive: true }))
  chmodSync(folder, 0o777)
  const [cert, key] = [join(folder, "a b.crt"), join(folder, "key")]
  const request =
    "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
  execFileSync("openssl", [...request.split(" "), "-out", cert, "-keyout", key], { ...unprivileged(), stdio: "ignore" })
  return { cert, key }
}

describe("TLS", () => {
  it("follows libpq's settings, in the URL and in the environment", async () => {
    const { cert, key } = certificate()
    const { url } = await privatePostgres({ ssl: "on", ssl_cert_file: cert, ssl_key_file: key })
    const visit = async (query) => (await open(`${url}?${query}`)).close()
    await expect(visit("sslrootcert=system")).rejects.toThrow(/self.signed.*sslrootcert=FILE/)
    await expect(visit("channel_binding=require")).rejects.toThrow("channel_binding=require needs TLS")
    await expect(visit("channel_binding=yes")).rejects.toMatchObject({ _tag: "InvalidOption" })
    await visit("channel_binding=prefer")

    vi.stubEnv("PGSSLROOTCERT", cert)
    await visit("sslmode=verify-full")
    await expect(visit("sslmode=verify-full&sslrootcert=system")).rejects.toThrow(/self.signed/)
    vi.stubEnv("PGSSLMODE", "verify-full")
    const jobs = await openQueue(`${url}?channel_binding=require`)
    await jobs.work(echo, (payload) => payload)
    expect(await jobs.result((await jobs.add(echo, 1)).id)).toBe(1)
    await jobs.close()
  })

  it("is not turned on by a certificate in the environment alone", async () => {
    vi.stubEnv("PGSSLROOTCERT", "/absent.pem")
    expect(await (await openQueue(await postgresUrl())).counts()).toMatchObject({ queued: 0 })
  })
})

it("?schema=public means the default schema, unless a store is in public", async () => {
  const url = await emptyDatabase()
  const prisma = `${url}?schema=public&connection_limit=5&pgbouncer=true`
  await (await connectRig(prisma)).add()
  expect(await (await connectRig(url)).counts()).toEqual({ queued: 1 })
  await connectRig({ url, schema: "public" })
  expect(await (await connectRig(prisma)).list()).toEqual([])
})

describe("a role of its own", () => {
  /** A new role, and the URL by which it logs in. */
  async function role() {
    const [name, server] = [freshName(), await sharedPostgres()]
    await sql(server, `create role ${name} login password 'secret'`)
    onTestFinished(() => sql(server, `drop owned by ${name}; drop role ${name}`))
    return { name, at: (url) => Object.assign(new URL(url), { username: name, password: "secret" }).href }
  }

  it("takes the transactions of its members, and tells others how to become one", async () => {
    const [owner, app, url] = [await role(), await role(), await postgresUrl()]
    await sql(url, `create schema ${new URL(url).searchParams.get("schema")} authorization ${owner.name}`)
    const jobs = await openQueue(owner.at(url))
    const tx = await clientAt(app.at(url))
    await expect(jobs.add(echo, 1, { tx })).rejects.toThrow("GRANT owner TO user")
    await sql(url, `grant ${owner.name} to ${app.name}`)
    await tx.query("rollback; begin")
    const { id } = await jobs.add(echo, 1, { tx })
    await tx.query("commit")
    expect(await jobs.get(id)).toMatchObject({ state: "queued" })
  })

  it("can still use its store after a superuser has upgraded it", async () => {
    const owner = await role()
    const url = await restore.postgres(1)
    await sql(
      url,
      `do $$ declare _object text; begin
         for _object in
           select case relkind when 'c' then 'type ' else 'table ' end || oid::regclass from pg_class
           where relnamespace = 'jobscope'::regnamespace and (relkind in ('r', 'c') or relname in ('job_ids', 'turns'))
           union all select 'routine ' || oid::regprocedure from pg_proc where pronamespace = 'jobscope'::regnamespace
           union all select 'schema jobscope'
         loop execute 'alter ' || _object || ' owner to ${owner.name}'; end loop;
       end $$`,
    )
    await run(Stores.upgrade(url, "compatible"))
    expect(await (await openQueue(owner.at(url))).add(echo, 1)).toMatchObject({ created: true })
  })
})

it("a script that adds and never closes exits by itself", async () => {
  const script = `import { defineJob, open } from "jobscope/promise"
    console.log((await (await open(process.argv[1])).add(defineJob("echo"), 1)).id)`
  const args = ["--input-type=module", "-e", script, await postgresUrl()]
  // An idle connection is closed after a minute, so a script that waited for that would be killed here.
  expect(await promisify(execFile)(process.execPath, args, { timeout: 45_000 })).toMatchObject({ stdout: "1\n" })
})
