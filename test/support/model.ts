import { DuckDBInstance } from '@duckdb/node-api'

// The expected tables, worked out from scratch in SQL. It shares no code with the pipeline, knows nothing of
// slices or commits, and takes clean records only.

const RAW_COLUMNS = {
  song_data: {
    song_id: 'VARCHAR',
    title: 'VARCHAR',
    artist_id: 'VARCHAR',
    artist_name: 'VARCHAR',
    artist_location: 'VARCHAR',
    artist_latitude: 'DOUBLE',
    artist_longitude: 'DOUBLE',
    duration: 'DOUBLE',
    year: 'INTEGER',
  },
  log_data: {
    ts: 'BIGINT',
    page: 'VARCHAR',
    userId: 'VARCHAR',
    firstName: 'VARCHAR',
    lastName: 'VARCHAR',
    gender: 'VARCHAR',
    level: 'VARCHAR',
    sessionId: 'BIGINT',
    itemInSession: 'BIGINT',
    song: 'VARCHAR',
    artist: 'VARCHAR',
    length: 'DOUBLE',
    location: 'VARCHAR',
    userAgent: 'VARCHAR',
    auth: 'VARCHAR',
    method: 'VARCHAR',
    status: 'BIGINT',
    registration: 'BIGINT',
  },
}

const SQL_TYPES = {
  text: 'VARCHAR',
  integer: 'BIGINT',
  number: 'DOUBLE',
  boolean: 'BOOLEAN',
  timestamp: 'BIGINT',
}

const VIEWS = `
  CREATE OR REPLACE VIEW catalog AS
    FROM song_data QUALIFY row_number() OVER (PARTITION BY song_id ORDER BY file DESC, line DESC) = 1;
  CREATE OR REPLACE TABLE copies AS
    WITH placed AS (
      SELECT *, page IS NOT DISTINCT FROM 'NextSong' AS is_play, row_number() OVER (ORDER BY file, line) AS place,
        CASE WHEN itemInSession NOTNULL THEN '' WHEN is_play THEN song ELSE page END AS told
      FROM log_data),
    twins AS (
      SELECT *, coalesce(told, arg_max(told, place) OVER (PARTITION BY ts, userId, sessionId, itemInSession, is_play)) AS twin
      FROM placed)
    SELECT *, dense_rank() OVER (ORDER BY ts, userId, sessionId, itemInSession, is_play, twin) AS event FROM twins;
  CREATE OR REPLACE TABLE events AS
    FROM (SELECT arg_max(COLUMNS(*), place) FROM copies GROUP BY event) WHERE ({excluded}) IS NOT TRUE;
  CREATE OR REPLACE VIEW plays AS FROM events WHERE is_play;
  CREATE OR REPLACE VIEW others AS FROM events WHERE NOT is_play;
  CREATE OR REPLACE VIEW seen AS
    SELECT *, row_number() OVER (ORDER BY ts, sessionId NULLS FIRST, itemInSession NULLS FIRST, file, line) AS nth
    FROM copies WHERE userId <> '' AND event IN (SELECT event FROM events)`

/** The raw keys behind the columns that the tests exclude by. */
const EXCLUDABLE = {
  user_id: "nullif(userId, '')",
  level: 'level',
  user_agent: 'userAgent',
  song_title: 'song',
  page: 'page',
  status: 'status',
  location: 'location',
}

function excluded(entries) {
  const matches = ([column, pattern]) =>
    `${EXCLUDABLE[column]}::VARCHAR ILIKE '${pattern.replaceAll('*', '%')}'`
  return ['false', ...entries.map((entry) => Object.entries(entry).map(matches).join(' AND '))].join(' OR ')
}

/** The clean record that some rules make of an event. It knows wrappers that are objects, and keys as they are spelt. */
export function asRead(sent, { unwrap = [], keys = {}, playPages = ['NextSong'] } = {}) {
  const record = { ...sent }
  for (const key of unwrap) Object.assign(record, record[key])
  const mapped = mapValues(
    keys,
    (names) => names.map((name) => record[name]).find((value) => value != null && value !== '') ?? null,
  )
  const { page, ...read } = { ...record, ...mapped }
  return { ...read, page: playPages.includes(page) ? 'NextSong' : page }
}

const TABLES = {
  songplays: `
    SELECT ts AS start_time, nullif(userId, '') AS user_id, level, song_id, artist_id, sessionId AS session_id,
      location, userAgent AS user_agent, song AS song_title, artist AS artist_name, length AS duration,
      CASE WHEN abs(c.duration - length) < 0.01 THEN 'exact' WHEN song_id NOTNULL THEN 'title_artist' END AS match_type,
      itemInSession AS item_in_session, year(epoch_ms(ts)) AS year, month(epoch_ms(ts)) AS month, {log_data}
    FROM plays p LEFT JOIN catalog c ON lower(title) = lower(song) AND lower(c.artist_name) = lower(artist)
    QUALIFY row_number() OVER (PARTITION BY p.file, p.line ORDER BY abs(c.duration - length) NULLS LAST, song_id) = 1`,
  activity: `
    SELECT ts AS start_time, nullif(userId, '') AS user_id, level, sessionId AS session_id, location,
      itemInSession AS item_in_session, page, auth, method, status, userAgent AS user_agent,
      year(epoch_ms(ts)) AS year, month(epoch_ms(ts)) AS month, {log_data}
    FROM others`,
  users: `
    SELECT userId AS user_id, arg_max(firstName, nth) AS first_name, arg_max(lastName, nth) AS last_name,
      arg_max(gender, nth) AS gender, arg_max(level, nth) AS level, arg_max(registration, nth) AS registered_at
    FROM seen GROUP BY userId`,
  user_levels: `
    WITH instants AS (SELECT userId, ts, arg_max(level, nth) AS level FROM seen WHERE level NOTNULL GROUP BY ALL),
      changes AS (FROM instants QUALIFY level IS DISTINCT FROM lag(level) OVER (PARTITION BY userId ORDER BY ts))
    SELECT userId AS user_id, level, ts AS valid_from, lead(ts) OVER (PARTITION BY userId ORDER BY ts) AS valid_to
    FROM changes`,
  songs:
    'SELECT song_id, title, artist_id, artist_name, coalesce(year, 0) AS year, duration, {song_data} FROM catalog',
  artists: `
    WITH names AS (
      SELECT artist_id, artist_name FROM catalog WHERE artist_name NOTNULL GROUP BY artist_id, artist_name
      QUALIFY row_number() OVER (PARTITION BY artist_id ORDER BY count(*) DESC, strlen(artist_name), artist_name) = 1),
    places AS (
      SELECT artist_id, artist_location, artist_latitude, artist_longitude FROM catalog
      QUALIFY row_number() OVER (PARTITION BY artist_id ORDER BY
        (artist_location ISNULL)::INT + (artist_latitude ISNULL)::INT + (artist_longitude ISNULL)::INT, song_id) = 1)
    FROM places LEFT JOIN names USING (artist_id)`,
  time: `
    SELECT DISTINCT ts AS start_time, hour(t) AS hour, day(t) AS day, week(t) AS week, month(t) AS month,
      year(t) AS year, isodow(t) AS weekday
    FROM (SELECT ts, epoch_ms(ts) AS t FROM plays)`,
}

const database = await (await DuckDBInstance.create(':memory:', { threads: '1' })).connect()

/**
 * Takes a map from each raw file's key to its records, and own fields as `{ folder, column, key, type }`, whose
 * keys are spelt as in the records, and the entries of the rule `exclude`.
 */
export async function expectedTables(files, fields = [], exclude = []) {
  const selectOwn = {}
  for (const [folder, columns] of Object.entries(RAW_COLUMNS)) {
    const own = fields.filter((field) => field.folder === folder)
    const ownValues = (record) =>
      Object.fromEntries(
        own.map(({ key }, i) => [`${folder}${i}`, key.split('.').reduce((at, part) => at?.[part], record)]),
      )
    const records = [...files]
      .filter(([file]) => file.startsWith(folder))
      .flatMap(([file, all]) => all.map((record, line) => ({ ...record, ...ownValues(record), file, line })))
    const ownTypes = Object.fromEntries(own.map(({ type }, i) => [`${folder}${i}`, SQL_TYPES[type]]))
    const shape = JSON.stringify([{ ...columns, ...ownTypes, file: 'VARCHAR', line: 'INTEGER' }])
    await database.run(
      `CREATE OR REPLACE TABLE ${folder} AS SELECT unnest(from_json($1, '${shape}'), recursive := true)`,
      [JSON.stringify(records)],
    )
    selectOwn[folder] = own.map(({ column }, i) => `${folder}${i} AS "${column}"`).join(', ')
  }
  await database.run(VIEWS.replace('{excluded}', excluded(exclude)))
  const tables = {}
  for (const [name, sql] of Object.entries(TABLES)) {
    const query = sql.replace(/\{(\w+)\}/, (_, folder) => selectOwn[folder])
    const rows = (await database.runAndReadAll(query)).getRowObjects()
    tables[name] = sorted(rows.map((row) => mapValues(row, plain)))
  }
  return tables
}

/** What asks the pipeline for those fields. */
export function requestFor(fields) {
  const of = (folder) => fields.flatMap((f) => (f.folder === folder ? `${f.column}=${f.key}:${f.type}` : []))
  return { eventFields: of('log_data'), songFields: of('song_data') }
}

/** The warehouse that holds some lake tables, with its timestamps and times as DuckDB prints them. */
export function expectedWarehouse(
  { songplays, activity, users, user_levels, songs, artists, time },
  fields = [],
) {
  const instants = [
    'registered_at',
    ...fields.flatMap(({ column, type }) => (type === 'timestamp' ? column : [])),
  ]
  const upper = (row) =>
    Object.fromEntries(
      Object.entries(row).map(([name, value]) => [
        name.toUpperCase(),
        value && instants.includes(name) ? printed(value) : value,
      ]),
    )
  const tables = {
    SONGPLAYS_FACT: songplays.map(({ year: _year, month: _month, ...row }) =>
      upper({ ...row, datetime_id: `${row.start_time}`, start_time: printed(row.start_time) }),
    ),
    ACTIVITY_FACT: activity.map(({ year: _year, month: _month, ...row }) =>
      upper({ ...row, start_time: printed(row.start_time) }),
    ),
    USERS_DIM: users.map(({ user_id, first_name, last_name, ...row }) =>
      upper({ ...row, id: user_id, firstname: first_name, lastname: last_name }),
    ),
    USER_LEVELS_DIM: user_levels.map((row) =>
      upper({ ...row, valid_from: printed(row.valid_from), valid_to: row.valid_to && printed(row.valid_to) }),
    ),
    SONGS_DIM: songs.map(upper),
    ARTISTS_DIM: artists.map(upper),
    TIME_DIM: time.map(({ start_time: ts, day, week, ...row }) => {
      const datetime = printed(ts)
      return upper({
        ...row,
        ts: `${ts}`,
        datetime,
        start_time: datetime.slice(11),
        day_of_month: day,
        week_of_year: week,
      })
    }),
  }
  return mapValues(tables, sorted)
}

/** Epoch milliseconds, as DuckDB prints a timestamp. */
export const printed = (ms) =>
  new Date(Number(ms))
    .toISOString()
    .replace('T', ' ')
    .replace(/\.?0*Z$/, '')

/** Small whole numbers as numbers; ids, which are too big for one, as text. */
export function plain(value) {
  if (typeof value !== 'bigint') return value
  return Number.isSafeInteger(Number(value)) ? Number(value) : String(value)
}

export function mapValues(object, change) {
  return Object.fromEntries(Object.entries(object).map(([name, value]) => [name, change(value, name)]))
}

/** In an order that depends on the rows' content alone. */
export function sorted(rows) {
  const keyed = rows.map((row) => [JSON.stringify(row, Object.keys(row).sort()), row])
  return keyed.sort(([a], [b]) => (a < b ? -1 : Number(a > b))).map(([, row]) => row)
}
