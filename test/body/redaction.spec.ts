import { describe, expect, it } from 'vitest';
import { onBothAdapters } from '../support/app.js';
import { bodyReader } from './body-reader.js';

const S = 'S3CR3T';
const FORM = 'application/x-www-form-urlencoded';
const json = JSON.stringify;

const SECRET_TEXTS = [
  `<properties><entry key="password">${S}</entry></properties>`,
  `<entry key='db.password'><![CDATA[${S}]]></entry>`,
  `{"API Key":"${S}"}`,
  `{"Password Confirmation" : "${S}"}`,
  `{"pass\\u0077ord":"${S}"}`,
  `{'token': '${S}'}`,
  json(json({ inner: json({ 'api key': S }) })),
  json({ card: { brand: 'visa', number: S } }),
  json([{ value: S, name: 'password' }]),
  json([['Authorization', S]]),
  `{&quot;pin&quot;:&quot;${S}&quot;}`,
  `user%5Bpwd%5D=${S}`,
  `API+Key=${S}`,
  `API%20Key=${S}`,
  `user["pwd"]=${S}`,
  `/login?next=${encodeURIComponent(`/a?b=${encodeURIComponent(`/c?token=${S}`)}`)}`,
  `postgres://u:${S}@h`,
  `redis://:${S}@h:6379/0`,
  `see amqps://me@corp:a/${S}@h for more`,
  `https://ghp_0123456789abcdef${S}@h/repo.git`,
  `Server=h;User Id=u;Password = ${S}`,
  `mutation { login(user: "a", password: "${S}") { id } }`,
  `mutation { pay(card: { number: "${S}" }) }`,
  `mutation In($password: String = "${S}") { login(password: $password) }`,
  `mutation In($a: ID) { login(a: $a, pin:"${S}") }`,
  `Host: h\r\nX-Api-Key: ${S}`,
  `db:\n  password: ${S}`,
  `<login><wsse:Password Type="text">${S}</wsse:Password></login>`,
  `<add key="ApiKey" value="${S}"/>`,
  `deploy --token ${S}`,
  `Bearer ${S}`,
  `eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.${S}`,
  `-----BEGIN RSA PRIVATE KEY-----\n${S}`,
];

const SECRET_SHAPES = [
  { key: 'Database:Password', value: S },
  [{ Name: 'custom:api_key', Value: S }],
  { label: 'Password:', value: S },
  { op: 'replace', path: 'urn:ietf:params:scim:schemas:core:2.0:User:password', value: S },
  { card: { number: S } },
  { cards: [{ no: S }] },
  { paymentCardDetails: { data: { number: S } } },
  { api: { keys: [S] } },
  { session: { id: S } },
  { bank: { account: S } },
  { ｐａｓｓｗｏｒｄ: S },
  { pins: [S] },
  [{ name: 'password', value: S }],
  [{ ParameterValue: S, ParameterKey: 'DbPassword' }],
  [{ id: 'api', name: 'password', value: S }],
  { field: 'pin', oldValue: S, newValue: S },
  { path: ['card', 'number'], value: S },
  { card: [{ name: 'number', value: S }] },
  [{ op: 'replace', path: '/password', value: S }],
  [{ op: 'add', path: '/cards/0/number', value: S }],
  [{ op: 'add', path: '/card', value: { number: S } }],
  { headers: [['Cookie', S]] },
  { rawHeaders: ['Host', 'h', 'Authorization', S] },
  { argv: ['run', '--token', S] },
];

const HARMLESS = [
  { order: { number: 7 }, card: { brand: 'visa', note: 'gift' }, session: { idle: 5 } },
  [{ name: 'colour', value: 'red' }],
  [{ op: 'replace', path: '/name', value: 'Ann' }],
  { name: 'password', required: true },
  {
    query:
      'mutation ResetPassword($password: String!) { resetPassword(id: 1, password: $password) }',
  },
  { url: 'https://auth.shop.test:8443/users/@ann?page=2', git: 'ssh://git@host/repo' },
  { note: 'I lost my token on Monday at 10:30', hint: 'Enter your password:' },
  { plan: 'Basic subscription', share: '100%', html: '<p class="a">Hello</p>' },
];

onBothAdapters('redacted()', (adapter) => {
  const options = { body: { redact: ['bankAccount'] } };

  it('masks a string that has a secret inside', async () => {
    const read = await bodyReader(adapter);
    const texts = [...SECRET_TEXTS, `Basic ${btoa('ann:secret')}`];
    const { redacted } = await read(json(texts.map((note) => ({ note }))));
    expect(redacted).toEqual(texts.map(() => ({ note: '[redacted]' })));
  });

  it('masks a secret that its parent or its neighbour names', async () => {
    const read = await bodyReader(adapter, options);
    const { redacted } = await read(json(SECRET_SHAPES));
    expect(redacted).toHaveLength(SECRET_SHAPES.length);
    expect(redacted.filter((shape: unknown) => json(shape).includes(S))).toEqual([]);
    expect(redacted).toContainEqual([{ op: 'replace', path: '/password', value: '[redacted]' }]);
  });

  it("masks those of a form's numbered pairs that are secret", async () => {
    const read = await bodyReader(adapter);
    const pairs = `f[0][name]=pin&f[0][value]=${S}&f[1][name]=city&f[1][value]=Oslo`;
    expect((await read(`${pairs}&cards[0][number]=${S}`, FORM)).redacted).toEqual({
      'f[0][name]': 'pin',
      'f[0][value]': '[redacted]',
      'f[1][name]': 'city',
      'f[1][value]': 'Oslo',
      'cards[0][number]': '[redacted]',
    });
  });

  it('leaves alone what only looks alike', async () => {
    const read = await bodyReader(adapter, options);
    expect((await read(json(HARMLESS))).redacted).toEqual(HARMLESS);
  });
});

describe('redacted(), on a megabyte that repeats one piece', () => {
  // Work that grew with the square of the size would take many minutes, and so time the test out.
  it.each(['a', ' ', ': ', '://a:', '-eyJ', '%25', '\\', '<a', '$a', '["a', 'query ', 'card:'])(
    'gets through %j',
    async (piece) => {
      const read = await bodyReader('fastify', { body: { cacheLimit: 4e6 } });
      const text = `query{:${piece.repeat(1e6 / piece.length)}!`;
      expect((await read(json({ text, pin: S }))).redacted.pin).toBe('[redacted]');
    },
  );
});
