import datetime

from google.protobuf import struct_pb2 as _struct_pb2
from google.protobuf import timestamp_pb2 as _timestamp_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Decision(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    DECISION_UNSPECIFIED: _ClassVar[Decision]
    DECISION_GRANT: _ClassVar[Decision]
    DECISION_CHALLENGE: _ClassVar[Decision]
    DECISION_BLOCK: _ClassVar[Decision]
DECISION_UNSPECIFIED: Decision
DECISION_GRANT: Decision
DECISION_CHALLENGE: Decision
DECISION_BLOCK: Decision

class AuthorizeRequest(_message.Message):
    __slots__ = ("token", "app_id", "auth_contexts", "host", "path", "method", "ip", "country", "user_agent", "client_app", "platform", "method_overrides")
    TOKEN_FIELD_NUMBER: _ClassVar[int]
    APP_ID_FIELD_NUMBER: _ClassVar[int]
    AUTH_CONTEXTS_FIELD_NUMBER: _ClassVar[int]
    HOST_FIELD_NUMBER: _ClassVar[int]
    PATH_FIELD_NUMBER: _ClassVar[int]
    METHOD_FIELD_NUMBER: _ClassVar[int]
    IP_FIELD_NUMBER: _ClassVar[int]
    COUNTRY_FIELD_NUMBER: _ClassVar[int]
    USER_AGENT_FIELD_NUMBER: _ClassVar[int]
    CLIENT_APP_FIELD_NUMBER: _ClassVar[int]
    PLATFORM_FIELD_NUMBER: _ClassVar[int]
    METHOD_OVERRIDES_FIELD_NUMBER: _ClassVar[int]
    token: str
    app_id: str
    auth_contexts: _containers.RepeatedScalarFieldContainer[str]
    host: str
    path: str
    method: str
    ip: str
    country: str
    user_agent: str
    client_app: str
    platform: str
    method_overrides: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, token: _Optional[str] = ..., app_id: _Optional[str] = ..., auth_contexts: _Optional[_Iterable[str]] = ..., host: _Optional[str] = ..., path: _Optional[str] = ..., method: _Optional[str] = ..., ip: _Optional[str] = ..., country: _Optional[str] = ..., user_agent: _Optional[str] = ..., client_app: _Optional[str] = ..., platform: _Optional[str] = ..., method_overrides: _Optional[_Iterable[str]] = ...) -> None: ...

class AuthorizeResponse(_message.Message):
    __slots__ = ("allowed", "http_status", "grpc_code", "www_authenticate", "reason", "message", "decision_id", "identity", "session", "recheck_time")
    ALLOWED_FIELD_NUMBER: _ClassVar[int]
    HTTP_STATUS_FIELD_NUMBER: _ClassVar[int]
    GRPC_CODE_FIELD_NUMBER: _ClassVar[int]
    WWW_AUTHENTICATE_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    DECISION_ID_FIELD_NUMBER: _ClassVar[int]
    IDENTITY_FIELD_NUMBER: _ClassVar[int]
    SESSION_FIELD_NUMBER: _ClassVar[int]
    RECHECK_TIME_FIELD_NUMBER: _ClassVar[int]
    allowed: bool
    http_status: int
    grpc_code: int
    www_authenticate: str
    reason: str
    message: str
    decision_id: str
    identity: Identity
    session: Session
    recheck_time: _timestamp_pb2.Timestamp
    def __init__(self, allowed: _Optional[bool] = ..., http_status: _Optional[int] = ..., grpc_code: _Optional[int] = ..., www_authenticate: _Optional[str] = ..., reason: _Optional[str] = ..., message: _Optional[str] = ..., decision_id: _Optional[str] = ..., identity: _Optional[_Union[Identity, _Mapping]] = ..., session: _Optional[_Union[Session, _Mapping]] = ..., recheck_time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ...) -> None: ...

class WatchRequest(_message.Message):
    __slots__ = ("authorize", "evaluate", "resumes")
    AUTHORIZE_FIELD_NUMBER: _ClassVar[int]
    EVALUATE_FIELD_NUMBER: _ClassVar[int]
    RESUMES_FIELD_NUMBER: _ClassVar[int]
    authorize: AuthorizeRequest
    evaluate: EvaluateRequest
    resumes: bool
    def __init__(self, authorize: _Optional[_Union[AuthorizeRequest, _Mapping]] = ..., evaluate: _Optional[_Union[EvaluateRequest, _Mapping]] = ..., resumes: _Optional[bool] = ...) -> None: ...

class WatchResponse(_message.Message):
    __slots__ = ("allowed", "authorize", "evaluate")
    ALLOWED_FIELD_NUMBER: _ClassVar[int]
    AUTHORIZE_FIELD_NUMBER: _ClassVar[int]
    EVALUATE_FIELD_NUMBER: _ClassVar[int]
    allowed: bool
    authorize: AuthorizeResponse
    evaluate: EvaluateResponse
    def __init__(self, allowed: _Optional[bool] = ..., authorize: _Optional[_Union[AuthorizeResponse, _Mapping]] = ..., evaluate: _Optional[_Union[EvaluateResponse, _Mapping]] = ...) -> None: ...

class Identity(_message.Message):
    __slots__ = ("user_id", "workload_id", "device_id", "app_id")
    USER_ID_FIELD_NUMBER: _ClassVar[int]
    WORKLOAD_ID_FIELD_NUMBER: _ClassVar[int]
    DEVICE_ID_FIELD_NUMBER: _ClassVar[int]
    APP_ID_FIELD_NUMBER: _ClassVar[int]
    user_id: str
    workload_id: str
    device_id: str
    app_id: str
    def __init__(self, user_id: _Optional[str] = ..., workload_id: _Optional[str] = ..., device_id: _Optional[str] = ..., app_id: _Optional[str] = ...) -> None: ...

class EvaluateRequest(_message.Message):
    __slots__ = ("user", "app", "device", "sign_in", "satisfied", "explain", "workload")
    USER_FIELD_NUMBER: _ClassVar[int]
    APP_FIELD_NUMBER: _ClassVar[int]
    DEVICE_FIELD_NUMBER: _ClassVar[int]
    SIGN_IN_FIELD_NUMBER: _ClassVar[int]
    SATISFIED_FIELD_NUMBER: _ClassVar[int]
    EXPLAIN_FIELD_NUMBER: _ClassVar[int]
    WORKLOAD_FIELD_NUMBER: _ClassVar[int]
    user: User
    app: App
    device: Device
    sign_in: SignIn
    satisfied: Satisfied
    explain: bool
    workload: Workload
    def __init__(self, user: _Optional[_Union[User, _Mapping]] = ..., app: _Optional[_Union[App, _Mapping]] = ..., device: _Optional[_Union[Device, _Mapping]] = ..., sign_in: _Optional[_Union[SignIn, _Mapping]] = ..., satisfied: _Optional[_Union[Satisfied, _Mapping]] = ..., explain: _Optional[bool] = ..., workload: _Optional[_Union[Workload, _Mapping]] = ...) -> None: ...

class User(_message.Message):
    __slots__ = ("id", "groups", "roles", "guest_type", "home_tenant_id", "risk", "insider_risk", "groups_unknown", "roles_unknown", "account_enabled", "agent")
    ID_FIELD_NUMBER: _ClassVar[int]
    GROUPS_FIELD_NUMBER: _ClassVar[int]
    ROLES_FIELD_NUMBER: _ClassVar[int]
    GUEST_TYPE_FIELD_NUMBER: _ClassVar[int]
    HOME_TENANT_ID_FIELD_NUMBER: _ClassVar[int]
    RISK_FIELD_NUMBER: _ClassVar[int]
    INSIDER_RISK_FIELD_NUMBER: _ClassVar[int]
    GROUPS_UNKNOWN_FIELD_NUMBER: _ClassVar[int]
    ROLES_UNKNOWN_FIELD_NUMBER: _ClassVar[int]
    ACCOUNT_ENABLED_FIELD_NUMBER: _ClassVar[int]
    AGENT_FIELD_NUMBER: _ClassVar[int]
    id: str
    groups: _containers.RepeatedScalarFieldContainer[str]
    roles: _containers.RepeatedScalarFieldContainer[str]
    guest_type: str
    home_tenant_id: str
    risk: str
    insider_risk: str
    groups_unknown: bool
    roles_unknown: bool
    account_enabled: bool
    agent: AgentUser
    def __init__(self, id: _Optional[str] = ..., groups: _Optional[_Iterable[str]] = ..., roles: _Optional[_Iterable[str]] = ..., guest_type: _Optional[str] = ..., home_tenant_id: _Optional[str] = ..., risk: _Optional[str] = ..., insider_risk: _Optional[str] = ..., groups_unknown: _Optional[bool] = ..., roles_unknown: _Optional[bool] = ..., account_enabled: _Optional[bool] = ..., agent: _Optional[_Union[AgentUser, _Mapping]] = ...) -> None: ...

class AgentUser(_message.Message):
    __slots__ = ("risk", "context", "custom_security_attributes")
    RISK_FIELD_NUMBER: _ClassVar[int]
    CONTEXT_FIELD_NUMBER: _ClassVar[int]
    CUSTOM_SECURITY_ATTRIBUTES_FIELD_NUMBER: _ClassVar[int]
    risk: str
    context: str
    custom_security_attributes: _struct_pb2.Struct
    def __init__(self, risk: _Optional[str] = ..., context: _Optional[str] = ..., custom_security_attributes: _Optional[_Union[_struct_pb2.Struct, _Mapping]] = ...) -> None: ...

class Workload(_message.Message):
    __slots__ = ("id", "kind", "risk", "blueprint_id", "custom_security_attributes")
    ID_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    RISK_FIELD_NUMBER: _ClassVar[int]
    BLUEPRINT_ID_FIELD_NUMBER: _ClassVar[int]
    CUSTOM_SECURITY_ATTRIBUTES_FIELD_NUMBER: _ClassVar[int]
    id: str
    kind: str
    risk: str
    blueprint_id: str
    custom_security_attributes: _struct_pb2.Struct
    def __init__(self, id: _Optional[str] = ..., kind: _Optional[str] = ..., risk: _Optional[str] = ..., blueprint_id: _Optional[str] = ..., custom_security_attributes: _Optional[_Union[_struct_pb2.Struct, _Mapping]] = ...) -> None: ...

class App(_message.Message):
    __slots__ = ("id", "user_action", "auth_contexts", "additional_ids", "custom_security_attributes", "is_agent_resource", "traffic_profile", "without_dependencies")
    ID_FIELD_NUMBER: _ClassVar[int]
    USER_ACTION_FIELD_NUMBER: _ClassVar[int]
    AUTH_CONTEXTS_FIELD_NUMBER: _ClassVar[int]
    ADDITIONAL_IDS_FIELD_NUMBER: _ClassVar[int]
    CUSTOM_SECURITY_ATTRIBUTES_FIELD_NUMBER: _ClassVar[int]
    IS_AGENT_RESOURCE_FIELD_NUMBER: _ClassVar[int]
    TRAFFIC_PROFILE_FIELD_NUMBER: _ClassVar[int]
    WITHOUT_DEPENDENCIES_FIELD_NUMBER: _ClassVar[int]
    id: str
    user_action: str
    auth_contexts: _containers.RepeatedScalarFieldContainer[str]
    additional_ids: _containers.RepeatedScalarFieldContainer[str]
    custom_security_attributes: _struct_pb2.Struct
    is_agent_resource: bool
    traffic_profile: str
    without_dependencies: bool
    def __init__(self, id: _Optional[str] = ..., user_action: _Optional[str] = ..., auth_contexts: _Optional[_Iterable[str]] = ..., additional_ids: _Optional[_Iterable[str]] = ..., custom_security_attributes: _Optional[_Union[_struct_pb2.Struct, _Mapping]] = ..., is_agent_resource: _Optional[bool] = ..., traffic_profile: _Optional[str] = ..., without_dependencies: _Optional[bool] = ...) -> None: ...

class Device(_message.Message):
    __slots__ = ("device_id", "trust_type", "is_compliant", "is_managed", "operating_system", "operating_system_version", "system_labels", "extension_attributes", "display_name", "manufacturer", "model", "device_ownership", "enrollment_profile_name", "mdm_app_id", "profile_type", "physical_ids", "account_enabled", "attributes_unknown")
    DEVICE_ID_FIELD_NUMBER: _ClassVar[int]
    TRUST_TYPE_FIELD_NUMBER: _ClassVar[int]
    IS_COMPLIANT_FIELD_NUMBER: _ClassVar[int]
    IS_MANAGED_FIELD_NUMBER: _ClassVar[int]
    OPERATING_SYSTEM_FIELD_NUMBER: _ClassVar[int]
    OPERATING_SYSTEM_VERSION_FIELD_NUMBER: _ClassVar[int]
    SYSTEM_LABELS_FIELD_NUMBER: _ClassVar[int]
    EXTENSION_ATTRIBUTES_FIELD_NUMBER: _ClassVar[int]
    DISPLAY_NAME_FIELD_NUMBER: _ClassVar[int]
    MANUFACTURER_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    DEVICE_OWNERSHIP_FIELD_NUMBER: _ClassVar[int]
    ENROLLMENT_PROFILE_NAME_FIELD_NUMBER: _ClassVar[int]
    MDM_APP_ID_FIELD_NUMBER: _ClassVar[int]
    PROFILE_TYPE_FIELD_NUMBER: _ClassVar[int]
    PHYSICAL_IDS_FIELD_NUMBER: _ClassVar[int]
    ACCOUNT_ENABLED_FIELD_NUMBER: _ClassVar[int]
    ATTRIBUTES_UNKNOWN_FIELD_NUMBER: _ClassVar[int]
    device_id: str
    trust_type: str
    is_compliant: bool
    is_managed: bool
    operating_system: str
    operating_system_version: str
    system_labels: _containers.RepeatedScalarFieldContainer[str]
    extension_attributes: ExtensionAttributes
    display_name: str
    manufacturer: str
    model: str
    device_ownership: str
    enrollment_profile_name: str
    mdm_app_id: str
    profile_type: str
    physical_ids: _containers.RepeatedScalarFieldContainer[str]
    account_enabled: bool
    attributes_unknown: bool
    def __init__(self, device_id: _Optional[str] = ..., trust_type: _Optional[str] = ..., is_compliant: _Optional[bool] = ..., is_managed: _Optional[bool] = ..., operating_system: _Optional[str] = ..., operating_system_version: _Optional[str] = ..., system_labels: _Optional[_Iterable[str]] = ..., extension_attributes: _Optional[_Union[ExtensionAttributes, _Mapping]] = ..., display_name: _Optional[str] = ..., manufacturer: _Optional[str] = ..., model: _Optional[str] = ..., device_ownership: _Optional[str] = ..., enrollment_profile_name: _Optional[str] = ..., mdm_app_id: _Optional[str] = ..., profile_type: _Optional[str] = ..., physical_ids: _Optional[_Iterable[str]] = ..., account_enabled: _Optional[bool] = ..., attributes_unknown: _Optional[bool] = ...) -> None: ...

class ExtensionAttributes(_message.Message):
    __slots__ = ("extension_attribute1", "extension_attribute2", "extension_attribute3", "extension_attribute4", "extension_attribute5", "extension_attribute6", "extension_attribute7", "extension_attribute8", "extension_attribute9", "extension_attribute10", "extension_attribute11", "extension_attribute12", "extension_attribute13", "extension_attribute14", "extension_attribute15")
    EXTENSION_ATTRIBUTE1_FIELD_NUMBER: _ClassVar[int]
    EXTENSION_ATTRIBUTE2_FIELD_NUMBER: _ClassVar[int]
    EXTENSION_ATTRIBUTE3_FIELD_NUMBER: _ClassVar[int]
    EXTENSION_ATTRIBUTE4_FIELD_NUMBER: _ClassVar[int]
    EXTENSION_ATTRIBUTE5_FIELD_NUMBER: _ClassVar[int]
    EXTENSION_ATTRIBUTE6_FIELD_NUMBER: _ClassVar[int]
    EXTENSION_ATTRIBUTE7_FIELD_NUMBER: _ClassVar[int]
    EXTENSION_ATTRIBUTE8_FIELD_NUMBER: _ClassVar[int]
    EXTENSION_ATTRIBUTE9_FIELD_NUMBER: _ClassVar[int]
    EXTENSION_ATTRIBUTE10_FIELD_NUMBER: _ClassVar[int]
    EXTENSION_ATTRIBUTE11_FIELD_NUMBER: _ClassVar[int]
    EXTENSION_ATTRIBUTE12_FIELD_NUMBER: _ClassVar[int]
    EXTENSION_ATTRIBUTE13_FIELD_NUMBER: _ClassVar[int]
    EXTENSION_ATTRIBUTE14_FIELD_NUMBER: _ClassVar[int]
    EXTENSION_ATTRIBUTE15_FIELD_NUMBER: _ClassVar[int]
    extension_attribute1: str
    extension_attribute2: str
    extension_attribute3: str
    extension_attribute4: str
    extension_attribute5: str
    extension_attribute6: str
    extension_attribute7: str
    extension_attribute8: str
    extension_attribute9: str
    extension_attribute10: str
    extension_attribute11: str
    extension_attribute12: str
    extension_attribute13: str
    extension_attribute14: str
    extension_attribute15: str
    def __init__(self, extension_attribute1: _Optional[str] = ..., extension_attribute2: _Optional[str] = ..., extension_attribute3: _Optional[str] = ..., extension_attribute4: _Optional[str] = ..., extension_attribute5: _Optional[str] = ..., extension_attribute6: _Optional[str] = ..., extension_attribute7: _Optional[str] = ..., extension_attribute8: _Optional[str] = ..., extension_attribute9: _Optional[str] = ..., extension_attribute10: _Optional[str] = ..., extension_attribute11: _Optional[str] = ..., extension_attribute12: _Optional[str] = ..., extension_attribute13: _Optional[str] = ..., extension_attribute14: _Optional[str] = ..., extension_attribute15: _Optional[str] = ...) -> None: ...

class SignIn(_message.Message):
    __slots__ = ("ip", "country", "platform", "client_app", "risk", "authentication_flow", "named_locations", "time", "gps_country")
    IP_FIELD_NUMBER: _ClassVar[int]
    COUNTRY_FIELD_NUMBER: _ClassVar[int]
    PLATFORM_FIELD_NUMBER: _ClassVar[int]
    CLIENT_APP_FIELD_NUMBER: _ClassVar[int]
    RISK_FIELD_NUMBER: _ClassVar[int]
    AUTHENTICATION_FLOW_FIELD_NUMBER: _ClassVar[int]
    NAMED_LOCATIONS_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    GPS_COUNTRY_FIELD_NUMBER: _ClassVar[int]
    ip: str
    country: str
    platform: str
    client_app: str
    risk: str
    authentication_flow: str
    named_locations: _containers.RepeatedScalarFieldContainer[str]
    time: _timestamp_pb2.Timestamp
    gps_country: str
    def __init__(self, ip: _Optional[str] = ..., country: _Optional[str] = ..., platform: _Optional[str] = ..., client_app: _Optional[str] = ..., risk: _Optional[str] = ..., authentication_flow: _Optional[str] = ..., named_locations: _Optional[_Iterable[str]] = ..., time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., gps_country: _Optional[str] = ...) -> None: ...

class Satisfied(_message.Message):
    __slots__ = ("controls", "methods", "auth_time", "mfa_time", "fido2_aaguid", "certificate_issuer_ski", "certificate_policy_oids")
    CONTROLS_FIELD_NUMBER: _ClassVar[int]
    METHODS_FIELD_NUMBER: _ClassVar[int]
    AUTH_TIME_FIELD_NUMBER: _ClassVar[int]
    MFA_TIME_FIELD_NUMBER: _ClassVar[int]
    FIDO2_AAGUID_FIELD_NUMBER: _ClassVar[int]
    CERTIFICATE_ISSUER_SKI_FIELD_NUMBER: _ClassVar[int]
    CERTIFICATE_POLICY_OIDS_FIELD_NUMBER: _ClassVar[int]
    controls: _containers.RepeatedScalarFieldContainer[str]
    methods: _containers.RepeatedScalarFieldContainer[str]
    auth_time: _timestamp_pb2.Timestamp
    mfa_time: _timestamp_pb2.Timestamp
    fido2_aaguid: str
    certificate_issuer_ski: str
    certificate_policy_oids: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, controls: _Optional[_Iterable[str]] = ..., methods: _Optional[_Iterable[str]] = ..., auth_time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., mfa_time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., fido2_aaguid: _Optional[str] = ..., certificate_issuer_ski: _Optional[str] = ..., certificate_policy_oids: _Optional[_Iterable[str]] = ...) -> None: ...

class EvaluateResponse(_message.Message):
    __slots__ = ("decision", "requirements", "blocked_by", "session", "report_only", "assumed", "revision", "explanation", "block_reason", "decision_id", "locked_out")
    DECISION_FIELD_NUMBER: _ClassVar[int]
    REQUIREMENTS_FIELD_NUMBER: _ClassVar[int]
    BLOCKED_BY_FIELD_NUMBER: _ClassVar[int]
    SESSION_FIELD_NUMBER: _ClassVar[int]
    REPORT_ONLY_FIELD_NUMBER: _ClassVar[int]
    ASSUMED_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    EXPLANATION_FIELD_NUMBER: _ClassVar[int]
    BLOCK_REASON_FIELD_NUMBER: _ClassVar[int]
    DECISION_ID_FIELD_NUMBER: _ClassVar[int]
    LOCKED_OUT_FIELD_NUMBER: _ClassVar[int]
    decision: Decision
    requirements: _containers.RepeatedCompositeFieldContainer[Requirement]
    blocked_by: _containers.RepeatedScalarFieldContainer[str]
    session: Session
    report_only: _containers.RepeatedCompositeFieldContainer[ReportOnlyResult]
    assumed: _containers.RepeatedScalarFieldContainer[str]
    revision: str
    explanation: _containers.RepeatedCompositeFieldContainer[PolicyExplanation]
    block_reason: str
    decision_id: str
    locked_out: bool
    def __init__(self, decision: _Optional[_Union[Decision, str]] = ..., requirements: _Optional[_Iterable[_Union[Requirement, _Mapping]]] = ..., blocked_by: _Optional[_Iterable[str]] = ..., session: _Optional[_Union[Session, _Mapping]] = ..., report_only: _Optional[_Iterable[_Union[ReportOnlyResult, _Mapping]]] = ..., assumed: _Optional[_Iterable[str]] = ..., revision: _Optional[str] = ..., explanation: _Optional[_Iterable[_Union[PolicyExplanation, _Mapping]]] = ..., block_reason: _Optional[str] = ..., decision_id: _Optional[str] = ..., locked_out: _Optional[bool] = ...) -> None: ...

class Requirement(_message.Message):
    __slots__ = ("any_of", "met", "policy_ids")
    ANY_OF_FIELD_NUMBER: _ClassVar[int]
    MET_FIELD_NUMBER: _ClassVar[int]
    POLICY_IDS_FIELD_NUMBER: _ClassVar[int]
    any_of: _containers.RepeatedScalarFieldContainer[str]
    met: bool
    policy_ids: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, any_of: _Optional[_Iterable[str]] = ..., met: _Optional[bool] = ..., policy_ids: _Optional[_Iterable[str]] = ...) -> None: ...

class Session(_message.Message):
    __slots__ = ("sign_in_frequency_seconds", "mfa_frequency_seconds", "persistent_browser", "cloud_app_security", "application_enforced_restrictions", "secure_sign_in_session", "disable_resilience_defaults", "continuous_access_evaluation", "filtering_profiles", "other_controls")
    SIGN_IN_FREQUENCY_SECONDS_FIELD_NUMBER: _ClassVar[int]
    MFA_FREQUENCY_SECONDS_FIELD_NUMBER: _ClassVar[int]
    PERSISTENT_BROWSER_FIELD_NUMBER: _ClassVar[int]
    CLOUD_APP_SECURITY_FIELD_NUMBER: _ClassVar[int]
    APPLICATION_ENFORCED_RESTRICTIONS_FIELD_NUMBER: _ClassVar[int]
    SECURE_SIGN_IN_SESSION_FIELD_NUMBER: _ClassVar[int]
    DISABLE_RESILIENCE_DEFAULTS_FIELD_NUMBER: _ClassVar[int]
    CONTINUOUS_ACCESS_EVALUATION_FIELD_NUMBER: _ClassVar[int]
    FILTERING_PROFILES_FIELD_NUMBER: _ClassVar[int]
    OTHER_CONTROLS_FIELD_NUMBER: _ClassVar[int]
    sign_in_frequency_seconds: int
    mfa_frequency_seconds: int
    persistent_browser: str
    cloud_app_security: str
    application_enforced_restrictions: bool
    secure_sign_in_session: bool
    disable_resilience_defaults: bool
    continuous_access_evaluation: str
    filtering_profiles: _containers.RepeatedScalarFieldContainer[str]
    other_controls: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, sign_in_frequency_seconds: _Optional[int] = ..., mfa_frequency_seconds: _Optional[int] = ..., persistent_browser: _Optional[str] = ..., cloud_app_security: _Optional[str] = ..., application_enforced_restrictions: _Optional[bool] = ..., secure_sign_in_session: _Optional[bool] = ..., disable_resilience_defaults: _Optional[bool] = ..., continuous_access_evaluation: _Optional[str] = ..., filtering_profiles: _Optional[_Iterable[str]] = ..., other_controls: _Optional[_Iterable[str]] = ...) -> None: ...

class ReportOnlyResult(_message.Message):
    __slots__ = ("policy_id", "result")
    POLICY_ID_FIELD_NUMBER: _ClassVar[int]
    RESULT_FIELD_NUMBER: _ClassVar[int]
    policy_id: str
    result: str
    def __init__(self, policy_id: _Optional[str] = ..., result: _Optional[str] = ...) -> None: ...

class PolicyExplanation(_message.Message):
    __slots__ = ("policy_id", "display_name", "applies", "reasons", "detail", "result")
    POLICY_ID_FIELD_NUMBER: _ClassVar[int]
    DISPLAY_NAME_FIELD_NUMBER: _ClassVar[int]
    APPLIES_FIELD_NUMBER: _ClassVar[int]
    REASONS_FIELD_NUMBER: _ClassVar[int]
    DETAIL_FIELD_NUMBER: _ClassVar[int]
    RESULT_FIELD_NUMBER: _ClassVar[int]
    policy_id: str
    display_name: str
    applies: bool
    reasons: _containers.RepeatedScalarFieldContainer[str]
    detail: str
    result: str
    def __init__(self, policy_id: _Optional[str] = ..., display_name: _Optional[str] = ..., applies: _Optional[bool] = ..., reasons: _Optional[_Iterable[str]] = ..., detail: _Optional[str] = ..., result: _Optional[str] = ...) -> None: ...

class EvaluateBatchRequest(_message.Message):
    __slots__ = ("requests",)
    REQUESTS_FIELD_NUMBER: _ClassVar[int]
    requests: _containers.RepeatedCompositeFieldContainer[EvaluateRequest]
    def __init__(self, requests: _Optional[_Iterable[_Union[EvaluateRequest, _Mapping]]] = ...) -> None: ...

class EvaluateBatchResponse(_message.Message):
    __slots__ = ("results",)
    RESULTS_FIELD_NUMBER: _ClassVar[int]
    results: _containers.RepeatedCompositeFieldContainer[BatchResult]
    def __init__(self, results: _Optional[_Iterable[_Union[BatchResult, _Mapping]]] = ...) -> None: ...

class BatchResult(_message.Message):
    __slots__ = ("response", "error")
    RESPONSE_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    response: EvaluateResponse
    error: Error
    def __init__(self, response: _Optional[_Union[EvaluateResponse, _Mapping]] = ..., error: _Optional[_Union[Error, _Mapping]] = ...) -> None: ...

class Error(_message.Message):
    __slots__ = ("code", "message", "field")
    CODE_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    FIELD_FIELD_NUMBER: _ClassVar[int]
    code: str
    message: str
    field: str
    def __init__(self, code: _Optional[str] = ..., message: _Optional[str] = ..., field: _Optional[str] = ...) -> None: ...

class GetStatusRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class GetStatusResponse(_message.Message):
    __slots__ = ("ready", "revision", "policies", "enabled_policies", "report_only_policies", "named_locations", "loaded_at", "last_reload_error", "version", "directory_revision", "devices", "users", "data_age_seconds", "synced_at", "sync_age_seconds", "broken_invariants")
    READY_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    POLICIES_FIELD_NUMBER: _ClassVar[int]
    ENABLED_POLICIES_FIELD_NUMBER: _ClassVar[int]
    REPORT_ONLY_POLICIES_FIELD_NUMBER: _ClassVar[int]
    NAMED_LOCATIONS_FIELD_NUMBER: _ClassVar[int]
    LOADED_AT_FIELD_NUMBER: _ClassVar[int]
    LAST_RELOAD_ERROR_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    DIRECTORY_REVISION_FIELD_NUMBER: _ClassVar[int]
    DEVICES_FIELD_NUMBER: _ClassVar[int]
    USERS_FIELD_NUMBER: _ClassVar[int]
    DATA_AGE_SECONDS_FIELD_NUMBER: _ClassVar[int]
    SYNCED_AT_FIELD_NUMBER: _ClassVar[int]
    SYNC_AGE_SECONDS_FIELD_NUMBER: _ClassVar[int]
    BROKEN_INVARIANTS_FIELD_NUMBER: _ClassVar[int]
    ready: bool
    revision: str
    policies: int
    enabled_policies: int
    report_only_policies: int
    named_locations: int
    loaded_at: _timestamp_pb2.Timestamp
    last_reload_error: str
    version: str
    directory_revision: str
    devices: int
    users: int
    data_age_seconds: float
    synced_at: _timestamp_pb2.Timestamp
    sync_age_seconds: float
    broken_invariants: str
    def __init__(self, ready: _Optional[bool] = ..., revision: _Optional[str] = ..., policies: _Optional[int] = ..., enabled_policies: _Optional[int] = ..., report_only_policies: _Optional[int] = ..., named_locations: _Optional[int] = ..., loaded_at: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., last_reload_error: _Optional[str] = ..., version: _Optional[str] = ..., directory_revision: _Optional[str] = ..., devices: _Optional[int] = ..., users: _Optional[int] = ..., data_age_seconds: _Optional[float] = ..., synced_at: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., sync_age_seconds: _Optional[float] = ..., broken_invariants: _Optional[str] = ...) -> None: ...
