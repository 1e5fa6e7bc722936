import {
  type ArgumentsHost,
  Body,
  Catch,
  Controller,
  type ExceptionFilter,
  HttpCode,
  Injectable,
  Module,
  Post,
  UseFilters,
  ValidationPipe,
} from '@nestjs/common';
import { APP_GUARD, APP_PIPE, HttpAdapterHost } from '@nestjs/core';
import { IsInt, IsString } from 'class-validator';
import {
  ControllerAdvice,
  CurrentUser,
  ExceptionHandler,
  fromUser,
  InjectId,
  InjectProvider,
  InjectRequest,
  InjectValue,
  ObjectProvider,
  type RequestBodyAdvice,
  RequestContext,
  RequestContextHolder,
  type RequestLike,
  RequestScope,
  Resolve,
} from 'nestjs-spring-scopes';

@RequestScope()
export class Tenant {
  readonly id: string;

  constructor(@InjectRequest() request: RequestLike) {
    this.id = String(request.headers['x-tenant']);
  }
}

class CreateOrder {
  @InjectId() id!: string;
  @InjectValue(fromUser('name')) owner!: string;
  @IsString() product!: string;
  @IsInt() quantity!: number;
}

@ControllerAdvice()
class TrimProduct implements RequestBodyAdvice<CreateOrder> {
  afterBodyRead(body: CreateOrder) {
    body.product = body.product.trim();
    return body;
  }
}

@Injectable()
class Orders {
  static built = 0;
  private readonly waiting: (() => void)[] = [];

  constructor(
    private readonly tenant: Tenant,
    @InjectProvider(Tenant) private readonly tenants: ObjectProvider<Tenant>,
  ) {
    Orders.built++;
  }

  /** Answers in pairs, so that two requests are always open at once. */
  async place(order: CreateOrder) {
    await new Promise<void>((resolve) => {
      if (this.waiting.push(resolve) === 2) for (const go of this.waiting.splice(0)) go();
    });
    return { order, tenants: [this.tenant.id, this.tenants.getObject().id], built: Orders.built };
  }
}

class OutOfStock extends Error {}
class Declined extends Error {}

@Catch(OutOfStock)
class ShowBody implements ExceptionFilter {
  constructor(private readonly adapterHost: HttpAdapterHost) {}

  catch(_error: OutOfStock, host: ArgumentsHost) {
    const sent = RequestContextHolder.current().body.text;
    this.adapterHost.httpAdapter.reply(host.switchToHttp().getResponse(), { sent }, 409);
  }
}

@Controller('orders')
@UseFilters(ShowBody)
class OrdersController {
  constructor(private readonly orders: Orders) {}

  @Post()
  async create(
    @Body() order: CreateOrder,
    @CurrentUser() user: { name: string },
    @Resolve() tenant: Tenant,
  ) {
    if (order.product === 'unicorn') throw new OutOfStock();
    if (order.product === 'yacht') throw new Declined();
    return { ...(await this.orders.place(order)), user, resolved: tenant.id };
  }

  @ExceptionHandler(Declined)
  @HttpCode(402)
  declined(_error: Declined, context: RequestContext) {
    return { sent: context.body.parsed };
  }
}

const signIn = {
  canActivate() {
    const { request } = RequestContextHolder.current();
    const name = request.headers['x-user'];
    if (name) request.user = { name };
    return true;
  },
};

/** The application imports this beside `ScopeModule.forRoot()`. */
@Module({
  controllers: [OrdersController],
  providers: [
    Tenant,
    Orders,
    TrimProduct,
    { provide: APP_GUARD, useValue: signIn },
    {
      provide: APP_PIPE,
      useValue: new ValidationPipe({ whitelist: true, forbidNonWhitelisted: true }),
    },
  ],
})
export class ShopModule {}
