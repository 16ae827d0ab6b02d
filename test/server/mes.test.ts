import { once } from 'node:events';
import rhea from 'rhea';
import { describe, expect, it } from 'vitest';
import { interlockSchema } from '../../core/interlock.js';
import { noFindings } from '../../core/job.js';
import { backOffMs, retryAfterMs } from '../../server/mes/back-off.js';
import { AmqpSender } from '../../server/mes/cfx/amqp-sender.js';
import { envelopeOf, handleOf } from '../../server/mes/cfx/envelope.js';
import { Narrator } from '../../server/mes/cfx/narrator.js';
import { topicOf } from '../../server/mes/mqtt-topics.js';
import { signedHeaders } from '../../server/mes/webhook.js';

describe('webhooks', () => {
  const secret = 'whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw';
  const sign = (secrets) =>
    signedHeaders(secrets, 'msg_p5jXN8AQM9LWM0D4loKWxJek', new Date(1614265330_999), '{"test": 2432232314}');

  it('sign the published vector', () => {
    expect(sign({ secret })).toEqual({
      'webhook-id': 'msg_p5jXN8AQM9LWM0D4loKWxJek',
      'webhook-timestamp': '1614265330',
      'webhook-signature': 'v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE=',
    });
  });

  it('stop signing with an old secret when its time is up', () => {
    expect(sign({ secret, oldSecret: `whsec_${'A'.repeat(32)}`, oldSecretEndsAt: new Date(0) })).toEqual(
      sign({ secret }),
    );
  });

  it('back off from a second to fifteen, or as asked up to an hour', () => {
    for (const [failures, ms] of [
      [1, 1000],
      [3, 4000],
      [5000, 15_000],
    ]) {
      expect(backOffMs(failures)).toBeGreaterThanOrEqual(0.8 * ms);
      expect(backOffMs(failures)).toBeLessThanOrEqual(ms);
    }
    expect([backOffMs(1, 90_000), backOffMs(1, Infinity)]).toEqual([90_000, 3_600_000]);
    const headers = ['7', 'Thu, 01 Jan 1970 00:01:00 GMT', 'soon', undefined];
    expect(headers.map((header) => retryAfterMs(header, 10_000))).toEqual([7000, 50_000, undefined, undefined]);
  });
});

it('keeps any name to one level of an MQTT topic', () => {
  const topic = (data) => topicOf('a/b', { type: 'slot.changed', data: JSON.stringify(data) });
  expect(topic({ station: '线/1 +', slot: '#%2F\uffff' })).toBe('a/b/events/slot.changed/线%2F1 %2B/%23%252F%EF%BF%BF');
  expect([topic({ station: 'x' }), topic({})]).toEqual(['a/b/events/slot.changed/x', 'a/b/events/slot.changed']);
});

it('refuses an interlock address that no request could be sent to', () => {
  const parse = (password) => interlockSchema.safeParse({ url: `https://gangflash:${password}@mes.example` });
  expect(parse('100%').error.issues[0].message).toMatch(/percent-encoded/);
  expect(parse('100%25').success).toBe(true);
});

describe('CFX', () => {
  const AT = '2026-01-15T09:30:12.345Z';
  const GUID = /^[\da-f]{8}-[\da-f]{4}-8[\da-f]{3}-8[\da-f]{3}-[\da-f]{12}$/;
  let seq = 0;
  const entry = (type, data) => ({ seq: ++seq, type, at: AT, hash: `hash${seq}`, data: JSON.stringify(data) });
  const job = (fields) => ({
    ...noFindings(),
    id: 'job-1',
    station: 'line-1',
    slot: '3',
    state: 'passed',
    recipe: { name: 'sensor', revision: 2 },
    workOrder: 'WO-1',
    operator: 'mes',
    operation: 'program',
    serial: 'SN1',
    barcode: null,
    firmware: ['f00d'],
    startedAt: '2026-01-15T09:30:08.145Z',
    finishedAt: AT,
    error: null,
    ...fields,
  });
  const finished = (fields) => entry('job.finished', job(fields));
  const tell = (narrator, told, jobs = new Map()) =>
    Object.fromEntries(narrator.tell(told, jobs).map(({ name, body }) => [name.split('.').at(-1), body]));
  const error = { code: 'port-busy', message: 'Busy.' };

  it('spells a pass as the SDK does', () => {
    const told = tell(new Narrator(null), finished({ patches: [{ name: 'mac', value: '02:00' }] }));
    const unit = { UnitIdentifier: 'SN1', UnitPositionNumber: 1 };
    expect(told).toMatchObject({
      UnitsProcessed: { TransactionId: 'job-1', UnitProcessData: [{ ...unit, UnitResult: 'Succeeded' }] },
      UnitsPersonalized: { TransactionId: 'job-1', PersonalizedUnits: [unit] },
      UnitsTested: {
        TransactionId: 'job-1',
        RecipeRevision: '2',
        TestedUnits: [{ ...unit, Tests: [{ Result: 'Passed' }] }],
      },
      WorkCompleted: { TransactionID: 'job-1', Units: [{ PositionNumber: 1, PositionName: '3', Status: 'Pass' }] },
    });
    const data = told.UnitsProcessed.UnitProcessData[0].UnitProcessData;
    expect(Object.entries(data)[0]).toEqual(['$type', 'CFX.Structures.Generic.GenericProcessData, CFX']);
    expect(data.Readings).toEqual([{ Name: 'ProgramTime', Value: { Value: 4.2, ValueUnits: 's' } }]);
    expect(told.UnitsPersonalized.PersonalizedUnits[0].Characteristics).toEqual([
      { Name: 'SerialNumber', Value: 'SN1' },
      { Name: 'FirmwareSha256', Value: 'f00d' },
      { Name: 'Patch.mac', Value: '02:00' },
    ]);
  });

  it.each([
    ['failed', 'Failed', 'Failed', 'Failed'],
    ['faulted', 'Error', undefined, 'Aborted'],
    ['refused', 'Skipped', undefined, 'Skipped'],
    ['cancelled', 'Aborted', undefined, 'Aborted'],
  ])('never makes a %s job look good', (state, ...words) => {
    const told = tell(new Narrator(null), finished({ state, error }));
    expect([
      told.UnitsProcessed.OverallResult,
      told.UnitsTested?.TestedUnits[0].OverallResult,
      told.WorkCompleted.Result,
    ]).toEqual(words);
    expect(told.UnitsPersonalized).toBeUndefined();
  });

  it('starts the transaction of a job that ended in the queue', () => {
    const told = tell(new Narrator(null), finished({ state: 'cancelled', startedAt: null, error }));
    expect(Object.keys(told)).toEqual(['WorkStarted', 'UnitsProcessed', 'WorkCompleted']);
  });

  it('activates a recipe when it or the work order changes', () => {
    const narrator = new Narrator(null);
    const start = (fields) =>
      tell(narrator, entry('job.started', job()), new Map([['job-1', job(fields)]])).RecipeActivated;
    expect(start()).toMatchObject({
      RecipeName: 'sensor',
      Revision: '2',
      WorkOrderIdentifier: { WorkOrderId: 'WO-1' },
    });
    expect(start()).toBeUndefined();
    expect(start({ workOrder: null })).toMatchObject({ WorkOrderIdentifier: null });
  });

  it('clears the fault of a slot that is back in use, or has left the station', () => {
    const narrator = new Narrator(null);
    const change = (slot, action) =>
      tell(narrator, entry('slot.changed', { station: 'line-1', slot, action, by: 'ann' }));
    const [first] = ['1', '2', '3'].map((slot) => change(slot, 'out-of-use').FaultOccurred.Fault);
    expect(change('1', 'serviced')).toEqual({});
    expect(change('1', 'in-use').FaultCleared).toMatchObject({
      FaultOccurrenceId: first.FaultOccurrenceId,
      Operator: { LoginName: 'ann' },
    });
    const cleared = narrator.tell(
      entry('station.configured', { station: 'line-1', slots: [{ name: '1' }] }),
      new Map(),
    );
    expect(new Set(cleared.map(({ id }) => id)).size).toBe(2);
    expect(narrator.activeAt('line-1').ActiveFaults).toEqual([]);
  });

  it('gives each message an id of its own, which a retry repeats', () => {
    const told = finished({ state: 'faulted', error });
    const envelopes = () => new Narrator(null).tell(told, new Map()).map((message) => envelopeOf('A.B', message));
    expect(envelopes()).toEqual(envelopes());
    expect(new Set(envelopes().map(({ UniqueID }) => UniqueID)).size).toBe(3);
    expect(envelopes()[0]).toMatchObject({
      MessageName: 'CFX.ResourcePerformance.FaultOccurred',
      Version: '2.1',
      TimeStamp: '2026-01-15T09:30:12.345+00:00',
      UniqueID: expect.stringMatching(GUID),
      Source: 'A.B.line-1',
    });
  });

  it('gives up on a broker whose frames have no room for a message', async ({ onTestFinished }) => {
    const container = rhea.create_container().on('disconnected', () => undefined);
    const broker = container.listen({ host: '127.0.0.1', port: 0, max_frame_size: 8 });
    await once(broker, 'listening');
    const url = new URL(`amqp://127.0.0.1:${broker.address().port}`);
    const sender = new AmqpSender({ url, address: 'cfx' }, () => undefined);
    onTestFinished(() => void (sender.destroy(), broker.close()));
    await sender.open();
    await expect(sender.send(envelopeOf('A.B', { name: 'Heartbeat', station: 's', at: AT }))).rejects.toThrow(/only 8/);
  });

  it('gives stations with awkward names short handles that differ', () => {
    const handles = ['a.b', 'a b', 'a_b', '线'.repeat(200), 'x'.repeat(200)].map((name) => handleOf('A.B', name));
    expect(new Set(handles).size).toBe(5);
    for (const handle of handles) expect(handle).toMatch(/^A\.B\.[\w-]{1,69}$/);
  });
});
