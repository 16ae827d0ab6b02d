import { chownSync, existsSync, readdirSync } from 'node:fs';
import pg from 'pg';
import { atEnd, eventually, execute, freePort, launch, scratchFolder } from './processes.js';

const VERSIONS = '/usr/lib/postgresql';
const NOBODY = { uid: 65534, gid: 65534 };

/** Debian's oldest installed PostgreSQL. Resolves with the URL of an empty database, whose owner is no superuser. */
export async function startDebianPostgres() {
  if (!existsSync(VERSIONS)) throw new Error('This test needs PostgreSQL. On Debian: apt-get install postgresql');
  const bin = `${VERSIONS}/${Math.min(...readdirSync(VERSIONS).map(Number))}/bin`;
  const cwd = scratchFolder();
  const account = process.getuid() === 0 ? NOBODY : undefined;
  if (account) chownSync(cwd, account.uid, account.gid);
  const options = { cwd, ...account };
  const made = await execute(
    `${bin}/initdb`,
    ['-D', cwd, '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'],
    options,
  );
  if (made.code !== 0) throw new Error(made.stderr);

  const port = await freePort();
  // Settings unlike the embedded server's, which a backup must not depend on.
  const settings = [
    'listen_addresses=127.0.0.1',
    `port=${port}`,
    'unix_socket_directories=',
    'timezone=Asia/Kolkata',
    'fsync=off',
  ];
  const server = launch(`${bin}/postgres`, ['-D', cwd, ...settings.flatMap((setting) => ['-c', setting])], options);
  atEnd(() => server.stop('SIGINT'));
  const client = await eventually(async () => {
    const attempt = new pg.Client(`postgresql://postgres@127.0.0.1:${port}/postgres`);
    await attempt.connect();
    return attempt;
  });
  await client.query('CREATE ROLE line LOGIN');
  await client.query('CREATE DATABASE records OWNER line');
  await client.end();
  return `postgresql://line@127.0.0.1:${port}/records`;
}
