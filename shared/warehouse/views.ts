/** Gives the name by which a view's SQL refers to a table. */
type Qualify = (table: string) => string

const MATCHED_PLAYS = 'COUNT(SONG_ID) AS MATCHED_PLAYS'
const PLAYS_AND_LISTENERS = 'COUNT(*) AS PLAYS, COUNT(DISTINCT USER_ID) AS LISTENERS'

/**
 * The analysts' usual questions, in SQL that DuckDB and Snowflake read alike. Songs and artists go by what the
 * events called them, ignoring case, so that plays with no match in the catalog count too.
 */
export const VIEWS = {
  TOP_SONGS: (table) =>
    songsPlayed(table, `${PLAYS_AND_LISTENERS}, ${MATCHED_PLAYS}`, 'f.SONG_TITLE IS NOT NULL'),
  MISSING_SONGS: (table) =>
    songsPlayed(table, PLAYS_AND_LISTENERS, 'f.SONG_TITLE IS NOT NULL AND SONG_ID IS NULL'),
  TOP_ARTISTS: (table) => `
    SELECT MAX(f.ARTIST_NAME) AS ARTIST_NAME, ${PLAYS_AND_LISTENERS}, ${MATCHED_PLAYS}
    FROM ${table('SONGPLAYS_FACT')} f WHERE f.ARTIST_NAME IS NOT NULL GROUP BY LOWER(f.ARTIST_NAME)`,
  PLAYS_BY_DAY: (table) => `
    SELECT CAST(START_TIME AS DATE) AS DAY, ${PLAYS_AND_LISTENERS}, ${MATCHED_PLAYS},
      COUNT(CASE WHEN LEVEL = 'free' THEN 1 END) AS FREE_PLAYS,
      COUNT(CASE WHEN LEVEL = 'paid' THEN 1 END) AS PAID_PLAYS
    FROM ${table('SONGPLAYS_FACT')} GROUP BY 1`,
  PLAYS_BY_HOUR: (table) => `
    SELECT t.WEEKDAY, t.HOUR, COUNT(*) AS PLAYS
    FROM ${table('SONGPLAYS_FACT')} f JOIN ${table('TIME_DIM')} t ON t.DATETIME = f.START_TIME GROUP BY 1, 2`,
  PLAYS_BY_LEVEL: (table) =>
    `SELECT LEVEL, ${PLAYS_AND_LISTENERS} FROM ${table('SONGPLAYS_FACT')} GROUP BY 1`,
  LEVEL_CHANGES: (table) => `
    SELECT later.USER_ID, later.VALID_FROM AS CHANGED_AT, earlier.LEVEL AS FROM_LEVEL, later.LEVEL AS TO_LEVEL,
      CASE WHEN earlier.LEVEL = 'free' AND later.LEVEL = 'paid' THEN 'upgrade'
        WHEN earlier.LEVEL = 'paid' AND later.LEVEL = 'free' THEN 'downgrade' ELSE 'other' END AS KIND
    FROM ${table('USER_LEVELS_DIM')} earlier
    JOIN ${table('USER_LEVELS_DIM')} later ON later.USER_ID = earlier.USER_ID AND later.VALID_FROM = earlier.VALID_TO`,
} satisfies Record<string, (table: Qualify) => string>

export function createViews(qualify: Qualify, options = ''): string[] {
  return Object.entries(VIEWS).map(
    ([name, select]) => `CREATE OR REPLACE VIEW ${qualify(name)} ${options}AS ${select(qualify).trim()}`,
  )
}

/** Of several spellings, the greatest is the one least in capitals. */
function songsPlayed(table: Qualify, measures: string, condition: string): string {
  return `
    SELECT MAX(f.SONG_TITLE) AS SONG_TITLE, MAX(f.ARTIST_NAME) AS ARTIST_NAME, ${measures}
    FROM ${table('SONGPLAYS_FACT')} f WHERE ${condition} GROUP BY LOWER(f.SONG_TITLE), LOWER(f.ARTIST_NAME)`
}
