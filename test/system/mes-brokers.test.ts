import { connectAsync } from 'mqtt';
import rhea from 'rhea';
import { beforeAll, describe, expect, it } from 'vitest';
import {
  BROKER_PASSWORD,
  BROKER_USER,
  makeCertificate,
  SIGN_IN,
  startMosquitto,
  startRabbitMq,
} from '../support/brokers.js';
import { Line, outcomes, serialIn } from '../support/line.js';
import { atEnd, eventually } from '../support/processes.js';
import { isSignedWith, startReceiver } from '../support/receiver.js';

const STATION = 'Línea 1/#+';
const HANDLE = /^Gangflash\.Programmer\.L_nea_1_-[0-9a-f]{8}$/;

let line, certificate, mosquitto, rabbit, recipe;

beforeAll(async () => {
  certificate = makeCertificate();
  [line, mosquitto, rabbit] = await Promise.all([
    Line.start({ name: STATION }),
    startMosquitto(certificate),
    startRabbitMq(certificate),
  ]);
  recipe = await line.recipe();
}, 280_000);

/** With a session that the broker keeps while either is away. */
async function subscribe(port, filter) {
  const messages = [];
  const client = await connectAsync({
    host: '127.0.0.1',
    port,
    username: BROKER_USER,
    password: BROKER_PASSWORD,
    clean: false,
    clientId: rhea.generate_uuid(),
    reconnectPeriod: 200,
  });
  client.on('error', () => undefined);
  client.on('message', (topic, payload, { qos, retain }) =>
    messages.push({ topic, text: String(payload), qos, retain }),
  );
  await client.subscribeAsync(filter, { qos: 1 });
  atEnd(() => client.endAsync(true));
  return messages;
}

function consume(address) {
  const messages = [];
  const connection = rhea.create_container().connect({
    host: '127.0.0.1',
    port: rabbit.port,
    username: BROKER_USER,
    password: BROKER_PASSWORD,
    reconnect: false,
  });
  connection.on('disconnected', () => undefined).on('connection_close', () => undefined);
  connection.on('message', ({ message }) => messages.push({ ...message, envelope: JSON.parse(message.body.content) }));
  connection.open_receiver({ source: { address, durable: 1 } });
  atEnd(() => connection.close());
  return messages;
}

const stateOf = ({ id }) => line.get(`/destinations/${id}`);
const caughtUp = (destination) =>
  eventually(async () => expect(await stateOf(destination)).toMatchObject({ lag: 0, failing: false }));
const failingWith = (destination, pattern) =>
  eventually(async () =>
    expect(await stateOf(destination)).toMatchObject({
      failing: true,
      lastError: { message: expect.stringMatching(pattern) },
    }),
  );
const remove = (...destinations) =>
  Promise.all(destinations.map(({ id }) => line.succeed('DELETE', `/destinations/${id}`)));
const firstOfEach = (items, keyOf) => [...new Map(items.map((item) => [keyOf(item), item])).values()];

describe('with real brokers', () => {
  it('delivers every finished job, though each receiver was down and the daemon was killed and restarted', async () => {
    const receiver = await startReceiver();
    const mqttMessages = await subscribe(mosquitto.port, 'gangflash/#');
    const statuses = () => mqttMessages.filter(({ topic }) => topic === 'gangflash/status').map(({ text }) => text);
    const webhook = await line.post('/webhooks', { url: receiver.url });
    const mqtt = await line.post('/destinations', { url: `mqtt://${SIGN_IN}127.0.0.1:${mosquitto.port}` });
    const cfx = await line.post('/destinations', {
      url: `amqp://${SIGN_IN}127.0.0.1:${rabbit.port}`,
      address: '/queue/cfx',
    });
    const jobs = [];
    const program = async () => {
      const boards = line.seat({}, {}, {}, {});
      const made = await line.run(recipe, 4);
      expect(boards.map((board) => serialIn(board))).toEqual(made.map(({ serial }) => serial));
      jobs.push(...made);
    };

    await program();
    await Promise.all([webhook, mqtt, cfx].map(caughtUp));
    expect(statuses()).toEqual(['online']);

    // Killed, so that only what RabbitMQ had on its disk when it accepted is there afterwards.
    await rabbit.stop('SIGKILL');
    await program();
    await Promise.all([caughtUp(webhook), caughtUp(mqtt), failingWith(cfx, /ECONNREFUSED/)]);
    const rabbitIsBack = rabbit.start();

    await receiver.stop();
    await program();
    await line.daemon.stop('SIGKILL');
    await eventually(() => expect(statuses()).toEqual(['online', 'offline']));
    await mosquitto.stop();
    await line.serve();
    await program();
    await Promise.all([failingWith(webhook, /ECONNREFUSED/), failingWith(mqtt, /ECONNREFUSED/)]);
    expect((await stateOf(webhook)).lag).toBeGreaterThan(8);

    expect(await line.daemon.stop()).toBe(0);
    await Promise.all([receiver.start(), mosquitto.start(), rabbitIsBack]);
    await line.serve();
    await program();
    await Promise.all([webhook, mqtt, cfx].map(caughtUp));
    expect(outcomes(jobs)).toEqual(Array(20).fill('passed'));

    const journal = (await line.get(`/events?after=${webhook.cursor}&limit=1000`)).items;
    expect(receiver.accepted.every((request) => isSignedWith(webhook.secret, request))).toBe(true);
    expect(firstOfEach(receiver.accepted, ({ headers }) => headers['webhook-id']).map(({ event }) => event)).toEqual(
      journal.map(({ seq, type, at, data }) => ({ seq, type, timestamp: at, data })),
    );
    const finished = journal.filter(({ type }) => type === 'job.finished');
    expect(finished.map(({ data }) => data.id).sort()).toEqual(jobs.map(({ id }) => id).sort());

    await eventually(() => {
      const results = mqttMessages.filter(({ topic }) => topic.startsWith('gangflash/events/job.finished/'));
      expect(
        firstOfEach(results, ({ text }) => text).map(({ topic, qos, text }) => [topic, qos, JSON.parse(text)]),
      ).toEqual(
        finished.map(({ seq, type, at, data }) => [
          `gangflash/events/job.finished/Línea 1%2F%23%2B/${data.slot}`,
          1,
          { seq, type, at, data },
        ]),
      );
    });
    const lateComer = await subscribe(mosquitto.port, 'gangflash/status');
    await eventually(() => expect(lateComer).toMatchObject([{ text: 'online', retain: true }]));

    const amqpMessages = consume('/queue/cfx');
    await eventually(() => {
      const envelopes = firstOfEach(amqpMessages, (message) => message.message_id).map(({ envelope }) => envelope);
      for (const job of jobs) {
        const told = envelopes.filter(
          ({ MessageBody }) => (MessageBody.TransactionID ?? MessageBody.TransactionId) === job.id,
        );
        expect(told.map(({ MessageName }) => MessageName)).toEqual([
          'CFX.Production.WorkStarted',
          'CFX.Production.Processing.UnitsProcessed',
          'CFX.Production.Assembly.UnitsPersonalized',
          'CFX.Production.TestAndInspection.UnitsTested',
          'CFX.Production.WorkCompleted',
        ]);
        expect(told.at(-1).MessageBody).toMatchObject({ Result: 'Completed', PrimaryIdentifier: job.serial });
      }
      expect(envelopes.filter(({ MessageName }) => MessageName === 'CFX.Production.RecipeActivated')).toHaveLength(1);
    });
    const { envelope, ...message } = amqpMessages.find(({ subject }) => subject.endsWith('UnitsProcessed'));
    expect(envelope.Source).toMatch(HANDLE);
    expect(message).toMatchObject({
      durable: true,
      message_id: envelope.UniqueID,
      reply_to: envelope.Source,
      creation_time: new Date(envelope.TimeStamp),
      subject: `${envelope.Source}.CFX.Production.Processing.UnitsProcessed`,
      content_type: 'application/json; charset="utf-8"',
      application_properties: {
        'cfx-topic': 'CFX.Production.Processing',
        'cfx-message': 'CFX.Production.Processing.UnitsProcessed',
        'cfx-handle': envelope.Source,
      },
      body: { typecode: 0x75 },
    });

    await remove(webhook, mqtt, cfx);
    await eventually(() => expect(lateComer.at(-1).text).toBe('offline'));
  }, 280_000);

  it('tells CFX of a station, its recipe and its faults, over TLS', async () => {
    const messages = consume('/queue/faults');
    const bodies = (name) =>
      messages.filter(({ subject }) => subject.endsWith(name)).map(({ envelope }) => envelope.MessageBody);
    const url = `amqps://${SIGN_IN}127.0.0.1:${rabbit.tlsPort}/%2F`;
    const cfx = await line.post('/destinations', {
      url,
      ca: certificate.cert,
      address: '/queue/faults',
      heartbeatSeconds: 1,
    });
    await eventually(() => expect(bodies('Heartbeat')).not.toEqual([]));
    expect(messages[0].envelope).toMatchObject({
      MessageName: 'CFX.EndpointConnected',
      MessageBody: { CFXHandle: expect.stringMatching(HANDLE) },
    });
    expect(bodies('Heartbeat')[0]).toMatchObject({
      HeartbeatFrequency: '00:00:01',
      ActiveFaults: [],
      ActiveRecipes: null,
    });

    line.ports[0].close();
    const [faulted] = await line.run(recipe, 1);
    await eventually(() =>
      expect(bodies('Heartbeat').at(-1)).toMatchObject({
        ActiveFaults: [{ FaultCode: 'port-unavailable', TransactionID: faulted.id }],
        ActiveRecipes: [{ RecipeIdentifier: { RecipeName: recipe, Revision: '1' } }],
      }),
    );

    // The fault outlives the connection that told of it.
    await line.succeed('PATCH', `/destinations/${cfx.id}`, { paused: true });
    await eventually(() => expect(bodies('EndpointShuttingDown')).not.toEqual([]));
    line.replug(1);
    expect((await line.one(recipe, {})).state).toBe('passed');
    await line.succeed('PATCH', `/destinations/${cfx.id}`, { paused: false });
    await eventually(() =>
      expect(bodies('FaultCleared')).toEqual([
        { FaultOccurrenceId: bodies('FaultOccurred')[0].Fault.FaultOccurrenceId, Operator: null },
      ]),
    );
    await remove(cfx);
  });

  it('speaks MQTT over TLS, and 3.1.1 to a broker that has no version 5', async () => {
    const heard = [
      await subscribe(mosquitto.port, 'plant/a/events/#'),
      await subscribe(rabbit.mqttPort, 'plant/a/events/#'),
    ];
    const settings = { topic: 'plant/a', events: ['job.finished'] };
    const destinations = [
      await line.post('/destinations', {
        url: `mqtts://${SIGN_IN}127.0.0.1:${mosquitto.tlsPort}`,
        ca: certificate.cert,
        ...settings,
      }),
      await line.post('/destinations', { url: `mqtt://${SIGN_IN}127.0.0.1:${rabbit.mqttPort}`, ...settings }),
    ];
    const job = await line.one(recipe, {});
    for (const messages of heard)
      await eventually(() => expect(messages.map(({ text }) => JSON.parse(text).data)).toEqual([job]));
    await remove(...destinations);
  });

  it('keeps the cursor and names the cause when a broker refuses', async () => {
    const [mqttAt, amqpAt] = [`127.0.0.1:${mosquitto.port}`, `127.0.0.1:${rabbit.port}`];
    const cases = [
      [{ url: `mqtt://mes:wrong-secret@${mqttAt}` }, /Not authorized/],
      [{ url: `mqtt://${SIGN_IN}${mqttAt}`, topic: 'closed' }, /Not authorized/],
      [{ url: `mqtts://${SIGN_IN}127.0.0.1:${mosquitto.tlsPort}` }, /self.signed/],
      [{ url: `amqp://mes:wrong-secret@${amqpAt}`, address: '/queue/cfx' }, /authenticate/],
      [{ url: `amqp://${SIGN_IN}${amqpAt}`, address: '/exchange/missing' }, /missing/],
      [{ url: `amqps://${SIGN_IN}127.0.0.1:${rabbit.tlsPort}`, address: '/queue/cfx' }, /self.signed/],
    ];
    await Promise.all(
      cases.map(async ([settings, cause]) => {
        const destination = await line.post('/destinations', { ...settings, from: 1 });
        await failingWith(destination, cause);
        expect(await stateOf(destination)).toMatchObject({ cursor: 0, lastDeliveredAt: null });
      }),
    );
    const shown = JSON.stringify([await line.get('/destinations'), await line.get('/events?limit=1000'), line.logs]);
    expect(shown).not.toMatch(/wrong-secret|w0rd/);
  });
});
