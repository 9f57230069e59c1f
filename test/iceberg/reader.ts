import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { ROOT } from '../support/cli.ts'
import { sorted } from '../support/model.ts'
import { pythonTools } from '../support/python.ts'

const RUNTIME = { name: 'iceberg-spark-runtime-4.1_2.13', version: '1.12.0' }

function sparkRuntime() {
  const folder = join(ROOT, '.cache/iceberg-jars')
  const jar = join(folder, `${RUNTIME.name}-${RUNTIME.version}.jar`)
  if (!existsSync(jar)) {
    const artifact = `-Dartifact=org.apache.iceberg:${RUNTIME.name}:${RUNTIME.version}`
    const places = [`-DoutputDirectory=${folder}`, `-Dmaven.repo.local=${join(folder, 'repository')}`]
    execFileSync('mvn', ['--batch-mode', '--quiet', 'dependency:copy', artifact, ...places], {
      stdio: 'inherit',
    })
  }
  return jar
}

/** Starts reader.py, which then answers one question at a time. */
export function startReader(engine) {
  const python = join(pythonTools(join(ROOT, 'test/iceberg/requirements.txt')), 'python')
  const script = join(ROOT, 'test/iceberg/reader.py')
  const child = spawn(python, [script, engine, ...(engine === 'spark' ? [sparkRuntime()] : [])], {
    env: {
      ...process.env,
      SPARK_LOCAL_IP: '127.0.0.1',
      PYSPARK_PYTHON: python,
      TZ: 'UTC',
      LC_ALL: 'C.UTF-8',
    },
  })
  const exited = once(child, 'exit')
  let log = ''
  child.stderr.on('data', (text) => {
    log += text
  })
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]()
  return {
    async read(lake, table, options = {}) {
      child.stdin.write(`${JSON.stringify({ location: join(lake, 'iceberg', table), ...options })}\n`)
      const { value } = await lines.next()
      const { rows, error } = value ? JSON.parse(value) : { error: log }
      if (!rows) throw new Error(`${engine} cannot read ${table}: ${error}`)
      return sorted(rows)
    },
    stop() {
      child.stdin.end()
      return exited
    },
  }
}
