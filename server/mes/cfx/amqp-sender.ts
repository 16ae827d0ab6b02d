import type { Socket } from 'node:net';
import rhea, { type AmqpError, type Connection, type Delivery, type EventContext, type Sender } from 'rhea';
import { credentialsOf } from '../../../core/credentials.js';
import { usesTls } from '../../../core/destination.js';
import { connectToBroker } from '../socket.js';
import type { Envelope } from './envelope.js';

/** The terminus outlives the broker's restart. RabbitMQ declares a durable queue for it. */
const DURABLE_CONFIGURATION = 1;
/** AMQP's own minimum. Into frames with no room for a payload, rhea would split a message until memory ran out. */
const SMALLEST_FRAME = 512;

interface AmqpTarget {
  url: URL;
  ca: string | null | undefined;
  address: string;
}

function explained(what: string, cause: unknown): Error {
  const { description, condition, message } = (cause ?? {}) as AmqpError & { message?: string };
  const detail = description ?? condition ?? message;
  return new Error(detail ? `${what}: ${detail}` : what);
}

/** One AMQP 1.0 link that carries envelopes as the CFX SDK does. Every failure goes to `onLost`. */
export class AmqpSender {
  private readonly unanswered = new Map<Delivery, () => void>();
  private socket: Socket | undefined;
  private connection: Connection | undefined;
  private sender: Sender | undefined;

  constructor(
    private readonly target: AmqpTarget,
    private readonly onLost: (cause: unknown) => void,
  ) {}

  open(): Promise<void> {
    const { url, ca, address } = this.target;
    const socket = (this.socket = connectToBroker(url, ca).on('error', this.onLost));
    const virtualHost = decodeURIComponent(url.pathname.slice(1));
    const peer = { host: url.hostname, port: Number(url.port) };
    const container = rhea.create_container().on('error', this.onLost);
    const connection = (this.connection = container.connect({
      // With a user and no password, rhea signs in as ANONYMOUS.
      username: 'anonymous',
      ...credentialsOf(url),
      ...peer,
      hostname: virtualHost ? `vhost:${virtualHost}` : url.hostname,
      reconnect: false,
      connection_details: () => ({
        ...peer,
        connect: (_port: number, _host: string, _options: unknown, onConnected: () => void) =>
          socket.once(usesTls(url) ? 'secureConnect' : 'connect', onConnected),
      }),
    }));
    const sender = (this.sender = connection.open_sender({ target: { address, durable: DURABLE_CONFIGURATION } }));

    const lostBy = (event: string, what: string, causeIn: (context: EventContext) => unknown): void =>
      void connection.on(event, (context: EventContext) => this.onLost(explained(what, causeIn(context))));
    lostBy('connection_close', 'The broker closed the connection', ({ error }) => error);
    lostBy('disconnected', 'The broker closed the connection', ({ error }) => error);
    lostBy('protocol_error', 'The broker does not speak AMQP 1.0', (error) => error);
    lostBy('session_close', 'The broker ended the session', ({ session }) => session?.error);
    lostBy('sender_close', 'The broker closed the link', () => sender.error);
    lostBy('rejected', 'The broker rejected a message', ({ delivery }) => delivery?.remote_state?.error);
    lostBy('released', 'The broker released a message, as it does when no queue takes it', () => undefined);
    sender.on('accepted', ({ delivery }: EventContext) => {
      this.unanswered.get(delivery!)?.();
      this.unanswered.delete(delivery!);
    });
    return new Promise((resolve) => sender.once('sendable', () => resolve()));
  }

  /** Resolves once the broker has accepted it. */
  send(envelope: Envelope): Promise<void> {
    const { MessageName, UniqueID, Source, TimeStamp } = envelope;
    const frameBytes = this.connection!.max_frame_size;
    if (frameBytes && frameBytes < SMALLEST_FRAME)
      return Promise.reject(new Error(`The broker takes frames of only ${frameBytes} bytes`));
    const delivery = this.sender!.send({
      durable: true,
      message_id: UniqueID,
      reply_to: Source,
      creation_time: new Date(TimeStamp),
      subject: `${Source}.${MessageName}`,
      content_type: 'application/json; charset="utf-8"',
      application_properties: {
        'cfx-topic': MessageName.slice(0, MessageName.lastIndexOf('.')),
        'cfx-message': MessageName,
        'cfx-handle': Source,
      },
      // The SDK's decoder refuses a string.
      body: rhea.message.data_section(Buffer.from(JSON.stringify(envelope))),
    });
    return new Promise((resolve) => this.unanswered.set(delivery, resolve));
  }

  close(): Promise<void> {
    return new Promise((resolve) => this.connection!.prependOnceListener('connection_close', () => resolve()).close());
  }

  /** With an error, since that is what makes rhea clear its timers. */
  destroy(): void {
    this.socket?.destroy(new Error('The connection was given up'));
  }
}
