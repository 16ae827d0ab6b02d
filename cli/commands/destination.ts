import type { Command } from 'commander';
import type { Destination } from '../../core/destination.js';
import { decodeText } from '../../core/text.js';
import { Client, route, withClientOptions, type ClientOptions } from '../support/client.js';
import { readUserFile } from '../support/files.js';
import { collect, integerFrom } from '../support/options.js';
import { show, table } from '../support/output.js';

const seq = integerFrom(0, Number.MAX_SAFE_INTEGER);

type Answer = Destination & { secret?: string };

interface SettingOptions extends ClientOptions {
  name?: string;
  event?: string[];
  allEvents?: boolean;
  ca?: string;
  topic?: string;
  address?: string;
  handle?: string;
  heartbeat?: number;
}

function withSettings(command: Command): Command {
  return withClientOptions(command)
    .option('--name <name>', 'for people')
    .option('--event <type>', 'webhooks and MQTT: send only this, such as job.finished or job.*; repeatable', collect)
    .option('--ca <file>', 'the PEM certificates to trust for TLS')
    .option('--topic <prefix>', 'MQTT: what every topic starts with')
    .option('--address <target>', 'CFX: the queue or exchange, such as /queue/cfx')
    .option('--handle <prefix>', "CFX: what a station's handle starts with")
    .option('--heartbeat <seconds>', 'CFX: the time between heartbeats', integerFrom(1, 300));
}

async function settingsOf(options: SettingOptions): Promise<object> {
  const { name, event, allEvents, topic, address, handle, heartbeat } = options;
  const ca = options.ca === undefined ? undefined : decodeText(await readUserFile(options.ca));
  return {
    name,
    events: event ?? (allEvents ? null : undefined),
    ca,
    topic,
    address,
    handle,
    heartbeatSeconds: heartbeat,
  };
}

function describe(destinations: Destination[]): string {
  return table(
    ['Id', 'Kind', 'Name', 'URL', 'State', 'Cursor', 'Lag', 'Error'],
    destinations.map(({ id, kind, name, url, paused, failing, cursor, lag, lastError }) => [
      id,
      kind,
      name,
      url,
      paused ? 'paused' : failing ? 'failing' : 'active',
      cursor,
      lag,
      failing ? lastError?.message : null,
    ]),
  );
}

async function call(options: ClientOptions, method: string, path: string[], body?: object): Promise<void> {
  const answer = await (await Client.open(options)).send<Answer>(method, route('destinations', ...path), {}, body);
  show(options, answer, ({ id, secret }) => {
    if (method === 'DELETE') return `Destination ${id} is removed.`;
    return describe([answer]) + (secret ? `\n\nIts secret, shown only now: ${secret}` : '');
  });
}

export function register(program: Command): void {
  const destination = program.command('destination').description('send the journal to webhooks, CFX and MQTT brokers');
  const onOne = (name: string, description: string): Command =>
    destination.command(name).description(description).argument('<id>');

  withSettings(destination.command('add'))
    .description('add one, which starts from now')
    .argument('<receiver>', 'an http(s):// URL for a webhook, amqp(s):// for CFX, mqtt(s):// for MQTT')
    .option('--from <seq>', 'start from this journal entry', seq)
    .action(async (url: string, options: SettingOptions & { from?: number }) =>
      call(options, 'POST', [], { url, from: options.from, ...(await settingsOf(options)) }),
    );

  withClientOptions(destination.command('list'))
    .description('list them, with lag and errors')
    .action(async (options: ClientOptions) => {
      const items = await (await Client.open(options)).getAll<Destination>('destinations');
      show(options, { items }, () => describe(items));
    });

  withSettings(onOne('change', 'change its settings, and keep its place in the journal'))
    .option('--receiver <url>', 'its new URL')
    .option('--all-events', 'drop the filter')
    .action(async (id: string, options: SettingOptions & { receiver?: string }) =>
      call(options, 'PATCH', [id], { url: options.receiver, ...(await settingsOf(options)) }),
    );

  withClientOptions(onOne('pause', 'send nothing for now; nothing is lost')).action(
    (id: string, options: ClientOptions) => call(options, 'PATCH', [id], { paused: true }),
  );

  withClientOptions(onOne('resume', 'go on, or try again at once')).action((id: string, options: ClientOptions) =>
    call(options, 'PATCH', [id], { paused: false }),
  );

  withClientOptions(onOne('replay', 'go on from another journal entry, earlier or later'))
    .requiredOption('--from <seq>', 'the first entry to send', seq)
    .action((id: string, options: ClientOptions & { from: number }) =>
      call(options, 'POST', [id, 'replay'], { from: options.from }),
    );

  withClientOptions(
    onOne('rotate-secret', 'give a webhook a new secret; the old one signs beside it for a day'),
  ).action((id: string, options: ClientOptions) => call(options, 'POST', [id, 'rotate-secret']));

  withClientOptions(onOne('remove', 'remove it, with its place in the journal')).action(
    (id: string, options: ClientOptions) => call(options, 'DELETE', [id]),
  );
}
