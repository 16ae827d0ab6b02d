import { EventEmitter, once } from 'node:events';
import { expect, it } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { streamEvents } from '../../server/event-stream.js';

it('drops a client that takes nothing, without buffering the journal for it', async () => {
  let highest = 0;
  const entriesAfter = async (seq) =>
    Array.from({ length: 100 }, (_, i) => ({
      seq: (highest = seq + i + 1),
      type: 'job.finished',
      at: '',
      data: `"${'x'.repeat(2000)}"`,
    }));
  const journal = Object.assign(new EventEmitter(), { head: 1_000_000, entriesAfter });
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  await once(server, 'listening');
  const client = new WebSocket(`ws://127.0.0.1:${server.address().port}`).on('open', () => client.pause());
  const [socket] = await once(server, 'connection');

  streamEvents(socket, journal, 0, async () => true, { stallMs: 200, pingMs: 60_000 });
  await once(socket, 'close');
  expect(highest).toBeLessThan(50_000);
  expect(journal.listenerCount('entries')).toBe(0);
  client.terminate();
  server.close();
});
