import type pg from 'pg';
import type { Logger } from 'pino';
import { StandingConnection } from './standing-connection.js';

const LOCK_NOT_AVAILABLE = '55P03';

/** Claims a station's name for as long as this process lives. Resolves with nothing if another process has it. */
export async function holdStation(
  database: pg.ClientConfig,
  station: string,
  log: Logger,
): Promise<StandingConnection | undefined> {
  try {
    return await StandingConnection.open(database, log, async (client) => {
      // A moment's wait, for the session of a daemon that was killed just now.
      await client.query(`SET lock_timeout = '2s'`);
      await client.query('SELECT pg_advisory_lock(hashtextextended($1, 0))', [`station:${station}`]);
    });
  } catch (error) {
    if ((error as pg.DatabaseError).code === LOCK_NOT_AVAILABLE) return undefined;
    throw error;
  }
}
