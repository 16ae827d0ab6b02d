import path from 'node:path';
import { pino } from 'pino';
import { EmbeddedPostgres } from '../../store/embedded/postgres.js';
import { atEnd, freePort, launch, scratchFolder } from './processes.js';

export async function startRedis(port) {
  port ??= await freePort();
  const server = launch('redis-server', [
    '--bind',
    '127.0.0.1',
    '--port',
    String(port),
    '--save',
    '',
    '--dir',
    scratchFolder(),
  ]);
  await server.printed(/Ready to accept/);
  return { ...server, port, url: `redis://127.0.0.1:${port}` };
}

/** A PostgreSQL that the product does not own, and knows only by its URL. */
export async function startPostgres() {
  const server = await EmbeddedPostgres.start(scratchFolder(), pino({ level: 'silent' }));
  atEnd(() => server.stop());
  return `postgresql://gangflash@localhost/postgres?host=${encodeURIComponent(path.resolve(server.connection.host))}`;
}
