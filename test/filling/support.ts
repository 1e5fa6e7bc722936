import { Body, Controller, Post, ValidationPipe } from '@nestjs/common';
import { type Adapter, type AppSpec, boot } from '../support/app.js';

export const ANN = { 'x-user': 'ann' };

/** An app whose one route hands its body to the test. `pipe` is a pipe, or ValidationPipe options. */
export async function serve(
  adapter: Adapter,
  dto: unknown,
  pipe?: object,
  { beside = [], ...spec }: AppSpec & { beside?: ParameterDecorator[] } = {},
) {
  let seen: any;
  @Controller()
  class Taker {
    @Post() take(body: unknown) {
      seen = body;
    }
  }
  Reflect.defineMetadata('design:paramtypes', [dto], Taker.prototype, 'take');
  for (const decorate of beside.length > 0 ? beside : [Body()])
    decorate(Taker.prototype, 'take', 0);
  const app = await boot(adapter, {
    ...spec,
    controllers: [Taker],
    setup(application) {
      if (pipe)
        application.useGlobalPipes(
          typeof (pipe as any).transform === 'function' ? pipe : new ValidationPipe(pipe),
        );
      application.useGlobalGuards({
        canActivate(host: any) {
          const request = host.switchToHttp().getRequest();
          request.user = { id: request.headers['x-user'] };
          return true;
        },
      });
    },
  });
  /** Gives the handler's argument, or else the status and message of the refusal. */
  const take = async (body: unknown, headers: Record<string, string> = ANN) => {
    const answer = await app.post('/', body, headers);
    return answer.status === 201 ? seen : `${answer.status} ${answer.body.message}`;
  };
  return { ...app, take };
}
