import { X509Certificate } from 'node:crypto';
import { z } from 'zod';
import { hasReadableCredentials } from './credentials.js';
import { InputError } from './errors.js';
import { EVENT_TYPES } from './events.js';
import { labelSchema } from './validation.js';

export const DESTINATION_KINDS = ['webhook', 'cfx', 'mqtt'] as const;
export type DestinationKind = (typeof DESTINATION_KINDS)[number];

const KINDS_BY_SCHEME: Record<string, DestinationKind> = {
  'http:': 'webhook',
  'https:': 'webhook',
  'amqp:': 'cfx',
  'amqps:': 'cfx',
  'mqtt:': 'mqtt',
  'mqtts:': 'mqtt',
};

function succeeds(attempt: () => unknown): boolean {
  try {
    attempt();
    return true;
  } catch {
    return false;
  }
}

function isDestinationUrl(text: string): boolean {
  if (!URL.canParse(text) || /[\p{Cc}\p{Cs}]/u.test(text)) return false;
  const url = new URL(text);
  return url.protocol in KINDS_BY_SCHEME && url.hostname !== '' && hasReadableCredentials(url);
}

const urlSchema = z
  .string()
  .trim()
  .max(2000)
  .refine(
    isDestinationUrl,
    'expected a URL that starts with http://, https://, amqp://, amqps://, mqtt:// or mqtts://, with any password percent-encoded',
  )
  .describe('Its scheme decides the kind. A user and password in it are used to sign in, and are never shown');

const EVENT_PATTERNS = [...EVENT_TYPES, ...new Set(EVENT_TYPES.map((type) => type.replace(/\..*/, '.*')))];

const settingsShape = {
  name: labelSchema.nullish().describe('For people'),
  events: z
    .array(z.enum(EVENT_PATTERNS))
    .min(1, 'expected at least one type, or null for all')
    .max(100)
    .nullish()
    .describe('Webhooks and MQTT: the types to send, by default all'),
  ca: z
    .string()
    .max(300_000)
    .refine((pem) => !/[\0\p{Cs}]/u.test(pem) && succeeds(() => new X509Certificate(pem)), 'expected PEM certificates')
    .nullish()
    .describe("The authorities to trust for TLS, in place of Node's own"),
  topic: labelSchema
    .regex(/^(?!\$)[^+#\p{NChar}]*[^+#/\p{NChar}]$/u, 'must not hold + or #, start with $ or end with /')
    .nullish()
    .describe('MQTT: what every topic starts with, by default `gangflash`'),
  address: labelSchema.nullish().describe('CFX, required: the AMQP target, such as `/queue/cfx`'),
  handle: z
    .string()
    .regex(/^[\w.-]{1,80}$/, 'expected up to 80 letters, digits, dots, hyphens and underscores')
    .nullish()
    .describe("CFX: what a station's handle starts with, by default `Gangflash.Programmer`"),
  heartbeatSeconds: z.int().min(1).max(300).nullish().describe('CFX: by default 60'),
};
export type DestinationSettings = z.output<z.ZodObject<typeof settingsShape>>;

const SETTINGS_BY_KIND: Record<DestinationKind, string[]> = {
  webhook: ['name', 'ca', 'events', 'secret'],
  cfx: ['name', 'ca', 'address', 'handle', 'heartbeatSeconds'],
  mqtt: ['name', 'ca', 'events', 'topic'],
};

const fromSchema = z.int().min(0).describe('The `seq` of the first journal entry to send');

export const destinationRequestSchema = z.strictObject({
  url: urlSchema,
  ...settingsShape,
  secret: z
    .string()
    .refine((secret) => {
      const key = Buffer.from(secret.slice('whsec_'.length), 'base64');
      return secret === `whsec_${key.toString('base64')}` && key.length >= 24 && key.length <= 64;
    }, 'expected whsec_ and 24 to 64 bytes in base64')
    .optional()
    .describe('Webhooks: by default a new one is made'),
  from: fromSchema.optional().describe('The `seq` of the first journal entry to send; by default it starts from now'),
});
export type DestinationRequest = z.output<typeof destinationRequestSchema>;

export const destinationChangeSchema = z
  .strictObject({ url: urlSchema.optional(), ...settingsShape, paused: z.boolean().optional() })
  .describe('What is left out stays, and null brings back the default');
export type DestinationChange = z.output<typeof destinationChangeSchema>;

export const replayRequestSchema = z.strictObject({ from: fromSchema });

export const destinationSchema = z
  .object({
    id: z.string(),
    kind: z.enum(DESTINATION_KINDS),
    name: z.string().nullable(),
    url: z.string().describe('Without its user, password and query'),
    events: z.array(z.string()).nullable(),
    hasCa: z.boolean(),
    topic: z.string().optional(),
    address: z.string().optional(),
    handle: z.string().optional(),
    heartbeatSeconds: z.int().optional(),
    paused: z.boolean(),
    cursor: z.int().describe('The last `seq` that was accepted or filtered out'),
    lag: z.int().describe('Journal entries after the cursor'),
    lagSeconds: z.number().describe('The age of the oldest of them'),
    failing: z.boolean(),
    failures: z.int().describe('Attempts in a row that failed'),
    lastError: z.object({ message: z.string(), at: z.iso.datetime() }).nullable().describe('Kept after it recovers'),
    lastDeliveredAt: z.iso.datetime().nullable(),
    createdAt: z.iso.datetime(),
  })
  .meta({ id: 'Destination' });
export type Destination = z.output<typeof destinationSchema>;

export function kindOf(url: string): DestinationKind {
  return KINDS_BY_SCHEME[new URL(url).protocol]!;
}

export function usesTls(url: URL): boolean {
  return url.protocol.endsWith('s:');
}

/** Refuses what would be ignored, or could never be delivered. */
export function checkDestination(kind: DestinationKind, url: string, settings: DestinationSettings): void {
  const refuse = (message: string, hint: string): never => {
    throw new InputError('invalid-request', message, hint);
  };
  if (kindOf(url) !== kind) {
    const schemes = Object.keys(KINDS_BY_SCHEME).filter((scheme) => KINDS_BY_SCHEME[scheme] === kind);
    refuse(
      `url: a destination of the kind ${kind} starts with ${schemes.join('// or ')}//.`,
      'Add another kind with POST /api/v1/destinations.',
    );
  }
  for (const [key, value] of Object.entries(settings)) {
    if (value != null && !SETTINGS_BY_KIND[kind].includes(key))
      refuse(`${key}: does not apply to a destination of the kind ${kind}.`, 'Leave it out.');
  }
  if (settings.ca && !usesTls(new URL(url)))
    refuse('ca: the URL does not use TLS.', 'Use https://, amqps:// or mqtts://, or set `ca` to null.');
  if (kind === 'cfx' && !settings.address)
    refuse('address: is required for CFX.', 'Name the queue or exchange that the MES reads, such as /queue/cfx.');
  if (kind === 'cfx' && !succeeds(() => decodeURIComponent(new URL(url).pathname)))
    refuse('url: the virtual host is not properly percent-encoded.', 'Write a percent sign as %25.');
  if (kind === 'mqtt' && new URL(url).pathname.length > 1)
    refuse('url: an MQTT broker has no path.', 'Give it as `topic`.');
}

export function mqttSettings({ topic }: DestinationSettings): { topic: string } {
  return { topic: topic ?? 'gangflash' };
}

export interface CfxSettings {
  address: string;
  handle: string;
  heartbeatSeconds: number;
}

export function cfxSettings({ address, handle, heartbeatSeconds }: DestinationSettings): CfxSettings {
  return { address: address!, handle: handle ?? 'Gangflash.Programmer', heartbeatSeconds: heartbeatSeconds ?? 60 };
}

export function originOf(url: string): string {
  const { protocol, host } = new URL(url);
  return `${protocol}//${host}`;
}

/** A query often holds a key, so it goes with the user and password. */
export function shownUrl(url: string): string {
  return originOf(url) + new URL(url).pathname;
}

export function isWanted({ events }: DestinationSettings, type: string): boolean {
  return (
    events?.some((wanted) => (wanted.endsWith('*') ? type.startsWith(wanted.slice(0, -1)) : wanted === type)) ?? true
  );
}
